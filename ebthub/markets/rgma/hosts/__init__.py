"""How hosts reach their outboxes and inboxes: watched folders and SFTP."""
