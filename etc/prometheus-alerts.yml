# Example rules for the metrics at /metrics on the console's port.
groups:
  - name: ebthub
    rules:
      - alert: EbthubDown
        expr: up{job="ebthub"} == 0
        for: 2m
        annotations: {summary: "A node does not answer. The hub may be down for 15 minutes a day."}
      - alert: EbthubPollLate
        expr: ebthub_poll_age_seconds > 720
        annotations: {summary: "{{ $labels.peer }} ({{ $labels.direction }}): near the 15 minutes between polls."}
      - alert: EbthubRoutesOld
        expr: ebthub_routes_age_seconds > 20 * 3600
        annotations: {summary: "The routes of {{ $labels.peer }} are near their 24 hours."}
      - alert: EbthubBacklog
        expr: ebthub_oldest_job_seconds > 300
        annotations: {summary: "A message has waited five minutes for a worker."}
      - alert: EbthubHeld
        expr: ebthub_held_messages > 0
        annotations: {summary: "A message waits for an operator."}
      - alert: EbthubOverdue
        expr: ebthub_overdue_acknowledgements > 0
        annotations: {summary: "A document has not been acknowledged in time."}
      - alert: EbthubRejections
        expr: sum(rate(ebthub_messages_total{state="rejected"}[1h])) / sum(rate(ebthub_messages_total[1h])) > 0.1
        for: 15m
        annotations: {summary: "Over a tenth of messages are being rejected."}
      - alert: EbthubClock
        expr: >
          count without (server) (abs(ebthub_clock_offset_seconds) > 2)
          > count without (server) (ebthub_clock_offset_seconds) / 2
        annotations: {summary: "The clock of {{ $labels.node }} is drifting, according to most of its time servers."}
      - alert: EbthubDisk
        expr: predict_linear(ebthub_disk_free_bytes[6h], 3 * 86400) < 0
        for: 1h
        annotations: {summary: "At this rate the disk is full in three days."}
      - alert: EbthubMailStuck
        expr: ebthub_mail_waiting > 0
        for: 30m
        annotations: {summary: "E-mail is not going out, so parties are not hearing of faults."}
      - alert: EbthubExpiry
        expr: ebthub_next_expiry_seconds < 30 * 86400
        annotations: {summary: "A key or certificate ends within 30 days."}
