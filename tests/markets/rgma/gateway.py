from ebthub.core.parties import parties
from ebthub.core.parties.parties import Role
from ebthub.markets.rgma.hosts import folders
from ebthub.markets.rgma.trials.hosts import add_host
from tests.markets.rgma.user_files import code_of
from tests.support.rig import Rig


class Gateway(Rig):
    def __init__(self, box, gpg, settings=None):
        super().__init__(box, gpg, {"limits.document_size": 100_000, **(settings or {})}, members=())
        self.folders = {
            "SUP": add_host(self.local, "SUP", "SOP:SUP"),
            "MAM": add_host(self.local, "MAM", "ONS:MAM"),
            "SUP-T": add_host(self.local, "SUP-T", "SOP:SUP", test=True),
        }

    def put(self, content, name="A.ONJ", host="SUP"):
        (path := self.folders[host] / "outbox" / name).write_bytes(content)
        return path

    def visit(self, wait=100):
        self.time += wait
        for host in self.read(parties.every, Role.HOST):
            folders.visit(self.hub, host)

    def turn(self):
        self.visit()
        self.drain()
        self.visit()

    def inbox(self, host):
        found = {path.name: path.read_bytes() for path in (self.folders[host] / "inbox").iterdir()}
        for name in found:
            (self.folders[host] / "inbox" / name).unlink()
        return found

    def codes(self, host="SUP"):
        self.turn()
        return {name: code_of(answer) for name, answer in self.inbox(host).items()}
