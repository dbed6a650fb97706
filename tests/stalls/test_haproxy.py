import re
import shutil

from ebthub.sandbox.process import Twistd, free_port, wait_for
from tests.stalls.servers import running
from tests.support.documents import ROOT, document, enrolment


def test_two_nodes_behind_haproxy_keep_order_and_outlive_one_another(box, new_hub, new_server):
    ports = {example: free_port() for example in ("443", "8443", "8444", "8081")}
    hub = new_hub({"database.url": new_server().url, "listen.port": ports["8443"], "workers.lease": 10})
    ports["8080"] = hub.console_port
    (home := box.folder / "second").mkdir(mode=0o700)
    shutil.copytree(hub.local.home / "tls", home / "tls")
    for name in ("ebthub.toml", "vault.key"):
        shutil.copy(hub.local.home / name, home)
    own_ports = {"EBTHUB_LISTEN__PORT": str(ports["8444"]), "EBTHUB_CONSOLE__PORT": str(ports["8081"])}
    box.closing.callback((second := Twistd(home, box.folder / "second.log", own_ports)).stop)
    box.start(hub.local)
    second.await_listening()

    settings, log = box.folder / "haproxy.cfg", box.folder / "haproxy.log"
    example = (ROOT / "etc" / "haproxy.cfg").read_text()
    settings.write_text(re.sub(r"(?:(?<=:)|(?<=port ))\d+", lambda port: str(ports[port[0]]), example))
    box.closing.enter_context(running("haproxy", "-db", "-f", settings, port=ports["443"], log=log))
    hub.url = f"https://127.0.0.1:{ports['443']}/mailbox"

    def send_large_then_small(send):
        """The small ones go to the other node, and are judged long before the large one."""
        large = document(*(enrolment(f"T-{number}") for number in range(5000)))
        return [send(content) for content in (large, *(document() for _ in range(5)))]

    hub.expect(send_large_then_small(hub.send))
    assert "ebthub/one" in log.read_text() and "ebthub/two" in log.read_text()
    assert "is DOWN" not in log.read_text()

    in_hand = send_large_then_small(hub.send)
    hub.local.daemon.kill()
    hub.expect([*in_hand, *send_large_then_small(hub.insist)])
    wait_for("HAProxy to notice", lambda: "ebthub/one is DOWN" in log.read_text())
