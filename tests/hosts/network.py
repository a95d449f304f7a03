"""Hosts on one machine: network namespaces on a switch of their own, which nothing outside can reach."""

import os
import subprocess
import tempfile
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.support import background


def ip(*arguments):
    return subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True).stdout


class Host:
    def __init__(self, resources, switch, number):
        self._resources, self._switch, self._port = resources, switch, f"port{number}"
        self.name, self.address = f"{switch}-{number}", f"192.0.2.{number}"  # a range kept for examples
        resources.enter_context(_namespace(self.name))
        resources.callback(self.kill_processes)
        ip("-n", switch, "link", "add", self._port, "type", "veth", "peer", "eth0", "netns", self.name)
        ip("-n", self.name, "address", "add", f"{self.address}/24", "dev", "eth0")
        ip("-n", self.name, "link", "set", "eth0", "up")
        ip("-n", self.name, "link", "set", "lo", "up")
        self.restore_link()

    def start(self, *command, **options):
        """A process that sees the test's folder."""
        return self._resources.enter_context(
            background("ip", "netns", "exec", self.name, *command, **options)
        )

    def start_on_own_disk(self, *command):
        """A process that has a folder of temporary files of its own, and where that is seen from here."""
        scratch = tempfile.gettempdir()
        process = self.start(
            "sh", "-c", 'mount -t tmpfs disk "$0" && cd "$0" && exec "$@"', scratch, *command
        )
        return process, Path(f"/proc/{process.pid}/root{scratch}")

    def cut_link(self):
        """At the switch, so that neither end is told."""
        ip("-n", self._switch, "link", "set", self._port, "nomaster")

    def restore_link(self):
        ip("-n", self._switch, "link", "set", self._port, "master", "bridge0", "up")

    def lose(self):
        self.cut_link()
        self.kill_processes()

    def kill_processes(self):
        for pid in ip("netns", "pids", self.name).split():
            with suppress(psutil.Error):
                psutil.Process(int(pid)).kill()


@contextmanager
def _namespace(name):
    ip("netns", "add", name)
    try:
        yield
    finally:
        ip("netns", "delete", name)


@contextmanager
def own_network(hosts):
    assert os.geteuid() == 0, "Network namespaces need root. Run: sudo make test-hosts"
    switch = f"designopt-{uuid.uuid4().hex[:8]}"
    with _namespace(switch), ExitStack() as resources:
        ip("-n", switch, "link", "add", "name", "bridge0", "up", "type", "bridge")
        yield [Host(resources, switch, number) for number in range(1, hosts + 1)]
