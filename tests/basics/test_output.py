import io
import os
import stat
import subprocess
import sys
import threading
import zipfile

from ebthub.basics import output
from tests.support.commands import ebthub


def test_a_pipe_or_a_link_is_written_to_and_stays_what_it_is(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (writer := threading.Thread(target=output.write, args=(pipe, b"result"))).start()
    assert pipe.read_bytes() == b"result" and stat.S_ISFIFO(pipe.stat().st_mode)
    writer.join()
    (link := tmp_path / "link").symlink_to(target := tmp_path / "target")
    output.write(link, b"result")
    assert link.is_symlink() and target.read_bytes() == b"result"


def test_standard_output_is_written_to_even_when_it_is_a_file(box, tmp_path):
    home = box.hub("HUB-O").home
    # Through a link of our own, so that a fault here could not replace the machine's /dev/stdout.
    (link := tmp_path / "stdout").symlink_to("/proc/self/fd/1")
    with (tmp_path / "caught").open("w+b") as caught:
        subprocess.run([sys.executable, "-m", "ebthub", "backup", link, "--home", home], stdout=caught, check=True)
        caught.seek(0)
        assert "backup.json" in zipfile.ZipFile(io.BytesIO(data := caught.read())).namelist()
    assert link.is_symlink() and b"Wrote" not in data
    ebthub("restore", tmp_path / "caught", "--home", tmp_path / "again")
