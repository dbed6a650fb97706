# For `promtool test rules`. Values are a minute apart. Each alert is looked at while all is well, and again later.
rule_files: [../../../etc/prometheus-alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: up{job="ebthub"}
        values: 1x4 0x5
    alert_rule_test:
      - {alertname: EbthubDown, eval_time: 6m}
      - alertname: EbthubDown
        eval_time: 8m
        exp_alerts:
          - exp_annotations: {summary: "A node does not answer. The hub may be down for 15 minutes a day."}
            exp_labels: {job: ebthub}
  - interval: 1m
    input_series:
      - series: ebthub_poll_age_seconds{peer="HUB-B",direction="ours"}
        values: 0+60x15
    alert_rule_test:
      - {alertname: EbthubPollLate, eval_time: 12m}
      - alertname: EbthubPollLate
        eval_time: 13m
        exp_alerts:
          - exp_annotations: {summary: "HUB-B (ours): near the 15 minutes between polls."}
            exp_labels: {peer: HUB-B, direction: ours}
  - interval: 1m
    input_series:
      - series: ebthub_routes_age_seconds{peer="HUB-B"}
        values: 71700+60x10
    alert_rule_test:
      - {alertname: EbthubRoutesOld, eval_time: 5m}
      - alertname: EbthubRoutesOld
        eval_time: 6m
        exp_alerts:
          - exp_annotations: {summary: "The routes of HUB-B are near their 24 hours."}
            exp_labels: {peer: HUB-B}
  - interval: 1m
    input_series:
      - series: ebthub_oldest_job_seconds
        values: 0+60x10
    alert_rule_test:
      - {alertname: EbthubBacklog, eval_time: 5m}
      - alertname: EbthubBacklog
        eval_time: 6m
        exp_alerts:
          - exp_annotations: {summary: "A message has waited five minutes for a worker."}
  - interval: 1m
    input_series:
      - series: ebthub_held_messages
        values: 0 1
    alert_rule_test:
      - {alertname: EbthubHeld, eval_time: 0m}
      - alertname: EbthubHeld
        eval_time: 1m
        exp_alerts:
          - exp_annotations: {summary: "A message waits for an operator."}
  - interval: 1m
    input_series:
      - series: ebthub_overdue_acknowledgements
        values: 0 1
    alert_rule_test:
      - {alertname: EbthubOverdue, eval_time: 0m}
      - alertname: EbthubOverdue
        eval_time: 1m
        exp_alerts:
          - exp_annotations: {summary: "A document has not been acknowledged in time."}
  - interval: 1m
    input_series:
      - series: ebthub_messages_total{market="ebt",state="delivered",verdict="Accept"}
        values: 0+100x120
      - series: ebthub_messages_total{market="ebt",state="rejected",verdict="DocReject"}
        values: 0+5x59 300+50x60
    alert_rule_test:
      - {alertname: EbthubRejections, eval_time: 60m}
      - alertname: EbthubRejections
        eval_time: 100m
        exp_alerts:
          - exp_annotations: {summary: "Over a tenth of messages are being rejected."}
  - interval: 1m
    input_series:
      - series: ebthub_clock_offset_seconds{node="one",server="first"}
        values: 1.5 -2.5
      - series: ebthub_clock_offset_seconds{node="one",server="second"}
        values: 9 9
      - series: ebthub_clock_offset_seconds{node="one",server="third"}
        values: 0 0
    alert_rule_test:
      - {alertname: EbthubClock, eval_time: 0m}
      - alertname: EbthubClock
        eval_time: 1m
        exp_alerts:
          - exp_annotations: {summary: "The clock of one is drifting, according to most of its time servers."}
            exp_labels: {node: one}
  - interval: 1m
    input_series:
      - series: ebthub_disk_free_bytes
        values: 9000000000x119 9000000000-10000000x180
    alert_rule_test:
      - {alertname: EbthubDisk, eval_time: 119m}
      - alertname: EbthubDisk
        eval_time: 300m
        exp_alerts:
          - exp_annotations: {summary: "At this rate the disk is full in three days."}
  - interval: 1m
    input_series:
      - series: ebthub_mail_waiting
        values: 1x40
    alert_rule_test:
      - {alertname: EbthubMailStuck, eval_time: 29m}
      - alertname: EbthubMailStuck
        eval_time: 31m
        exp_alerts:
          - exp_annotations: {summary: "E-mail is not going out, so parties are not hearing of faults."}
  - interval: 1m
    input_series:
      - series: ebthub_next_expiry_seconds
        values: 2592060-60x5
    alert_rule_test:
      - {alertname: EbthubExpiry, eval_time: 1m}
      - alertname: EbthubExpiry
        eval_time: 2m
        exp_alerts:
          - exp_annotations: {summary: "A key or certificate ends within 30 days."}
