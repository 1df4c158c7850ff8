"""A pseudo-terminal that stands for a board on a USB cable."""

import os

from tests.rig import COMMAND, Process, until


class Cable:
    """`port` exists while it is plugged in, as a link in /dev/serial/by-id does."""

    def __init__(self, folder):
        self.port, self._ends = folder / "ttyUSB0", ()
        self.plug()

    def plug(self):
        self._ends = os.openpty()
        self.port.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.port.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    kill = unplug

    def write(self, data):
        with open(self._ends[0], "wb", closefd=False) as board:
            board.write(data)

    def forward(self, rig, broker, *flags):
        """Starts `replay`, and waits until it has the port open."""
        command = [*COMMAND, "replay", "--serial", self.port, "--broker", broker.url, *flags]
        replay = rig.own(Process(command, rig.new_folder() / "log")).start()
        until(lambda: "Reading" in replay.log or replay.child.poll() is not None)
        assert replay.child.poll() is None, replay.log
        return replay
