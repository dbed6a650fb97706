import json

from ebthub.pgp import packets
from ebthub.sandbox.process import wait_for
from tests.support.commands import ebthub
from tests.support.documents import document


def post(sender, recipient):
    content = document(sender=sender.id, recipient=recipient.id)
    sender.drop(f"{abs(hash(content))}.xml", content)
    sender.run("sync")
    return content


def carry(sender, recipient):
    await_arrival(post(sender, recipient), recipient)


def await_arrival(content, recipient):
    def has_arrived():
        recipient.run("sync")
        return content in recipient.documents()

    wait_for("its arrival", has_arrived)


def both_ways(market):
    carry(market.one, market.other)
    carry(market.other, market.one)


def keys_of(local, owner):
    rows = json.loads(ebthub("key", "list", "--json", "--home", local.home).stdout)
    return {row["fingerprint"]: row["state"] for row in rows if row["owner"] == owner}


def readers(sealed):
    return {body[1:9] for tag, body in packets.split(sealed) if tag == packets.Tag.SESSION_KEY}
