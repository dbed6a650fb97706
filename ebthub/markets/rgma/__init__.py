"""The RGMA gateway: files between hosts, each with one acknowledgement."""

MARKET = "rgma"
PATH = "/rgma/mailbox"
# In the hub's home.
SSH_KEY_FILES = {"ed25519": "ssh-host.key", "ecdsa": "ssh-host-ecdsa.key", "rsa": "ssh-host-rsa.key"}
