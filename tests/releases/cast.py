"""Who is in the stored market, and how they act on it, through nothing but what is offered."""

import json
import tomllib

from ebthub.client import Mailbox, Spoke
from tests.support.commands import ebthub

NEAR, FAR = "OLDHUB01", "OLDHUB02"
# The distributor is on the far hub, and the others on the near one.
RETAILER, DISTRIBUTOR, SYNCER, LAPSED = "ER-2000-0001", "ED-2000-0002", "ED-2000-0003", "ED-2000-0004"
DUNS = {RETAILER: "000000001", DISTRIBUTOR: "000000002"}
SUPPLIER, METERS = "SUPPLIER", "METERS"
DOORS = {"ebt": "/mailbox", "naesb": "/naesb/mailbox", "isone": "/isone/mailbox"}
BIDS = {"app": "lfr-bids"}
LISTINGS = (
    "archive search --limit 1000",
    "alerts",
    "alerts mail",
    "key list",
    "subscriber list",
    "peer list",
    "naesb partner list",
    "rgma host list",
    "routes list",
    "operator list",
    "schemas list",
)


def told(*arguments):
    return json.loads(ebthub(*arguments, "--json").stdout)


def spoke_in(folder, url):
    """As the spoke.toml there describes it."""
    given = tomllib.loads((folder / "spoke.toml").read_text())
    password = (folder / given["password_file"]).read_text()
    mailbox = Mailbox(url, given["id"], given["user"], password, ca=folder / given["ca"])
    schemas = [folder / each for each in given.get("schemas", ())]
    return Spoke(mailbox, folder / given["secret_key"], folder / given["hub_key"], schemas=schemas)


def ontario(reference, sender, recipient, *options, kind="EnrollRequest"):
    named = ("--reference", reference, "--sender", sender, "--recipient", recipient)
    return ebthub("sample", kind, *named, *options).stdout_bytes


def relay(reference, home):
    """In the schema set that the near hub has installed."""
    return ontario(reference, RETAILER, SYNCER, "--home", home, "--set", "relay-7", kind="Inscription")


def x12(control):
    """Its reference is the control number, in nine digits."""
    sender, receiver = DUNS.values()
    parties = f"01*{sender:15}*01*{receiver:15}"
    return (
        f"ISA*00*{'':10}*00*{'':10}*{parties}*210630*0900*U*00401*{control:09}*0*T*>~"
        f"GS*GE*{sender}*{receiver}*20210630*0900*{control}*X*004010~"
        f"ST*814*0001~BGN*13*{control}*20210630~SE*3*0001~GE*1*{control}~IEA*1*{control:09}~"
    ).encode()


def gas(file_id):
    header = f'"HEADR","ONJOB","SOP","SUP","ONS","MAM",20210630,"090000","{file_id}","TST01",2,1'
    return f'{header}\r\n"TRANS","JOB{file_id}"\r\n"MTPNT",1234567890\r\n"TRAIL"\r\n'.encode()


def bid(megawatts):
    offer = f'<Offer zone="7000" product="TMNSR" date="2027-06-01" mw="{megawatts}" price="4.50"/>'
    return f"<Offers>{offer}</Offers>".encode()
