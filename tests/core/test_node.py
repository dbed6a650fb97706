import psutil

from ebthub.core.node import run_once


def test_a_command_that_asks_again_and_again_keeps_no_file_open(rig):
    """`certify` runs a reactor for each look in its mailbox, and a run against a real hub has thousands."""

    def open_files_after(runs):
        for _ in range(runs):
            assert run_once(rig.hub, look) == rig.local.id
        return psutil.Process().num_fds()

    async def look(node):
        return await node.read(lambda tx: tx.settings.hub.id)

    assert open_files_after(1) + 20 > open_files_after(50)
