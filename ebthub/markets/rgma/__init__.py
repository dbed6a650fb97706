"""The RGMA gateway: files between hosts, each with one acknowledgement."""

MARKET = "rgma"
PATH = "/rgma/mailbox"
