"""A private Slurm of one node, on free ports of the loopback address.

Usage: python -m tests.scheduling.one_node COMMAND...   runs the command beside it.
Needs Debian's slurmctld, slurmd, slurm-client and munge, or their like; it does not need root.
"""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.waiting import until

_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "scontrol", "sinfo", "squeue")
_SEARCHED = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])


def missing_programs():
    return [name for name in _PROGRAMS if not shutil.which(name, path=_SEARCHED)]


@contextmanager
def one_node_slurm():
    """Yields the path for SLURM_CONF.

    A job that has ended stays COMPLETING while a file `linger-ID` lies beside that path.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        configuration = _configure(folder)
        environment = {"PATH": _SEARCHED, "SLURM_CONF": str(configuration)}

        def ask(*command):
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            return done.stdout.strip()

        def start(*command, is_ready):
            log = folder / f"{command[0]}.log"
            with open(log, "wb") as file:
                daemon = subprocess.Popen(
                    command, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file,
                    start_new_session=True,
                )  # fmt: skip
            stack.callback(_stop, daemon)
            until(lambda: daemon.poll() is not None or is_ready())
            assert daemon.poll() is None, log.read_text()

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        munge = folder / "munge.socket"
        start("munged", "-F", "--force", f"--socket={munge}", *files, is_ready=munge.exists)
        start("slurmctld", "-D", is_ready=lambda: "UP" in ask("scontrol", "ping"))
        start("slurmd", "-D", "-N", "node", is_ready=lambda: ask("sinfo", "-ho", "%t") == "idle")
        try:
            yield configuration
        finally:
            for path in folder.glob("linger-*"):
                path.unlink()
            if jobs := ask("squeue", "-ho", "%F").split():
                ask("scancel", *jobs)
                until(lambda: not ask("squeue", "-h"), pause=0.2)


def _configure(folder):
    key, epilog, user = folder / "munge.key", folder / "epilog", getpass.getuser()
    key.touch(0o600)
    key.write_bytes(secrets.token_bytes(128))
    epilog.write_text(
        f'#!/bin/sh\nwhile [ -e "{folder}/linger-$SLURM_JOB_ID" ]; do /bin/sleep 0.1; done\n'
    )
    epilog.chmod(0o700)
    controller_port, node_port = _free_ports(2)
    settings = {
        "ClusterName": "ninja",
        "SlurmctldHost": "localhost(127.0.0.1)",
        "SlurmctldPort": controller_port,
        "SlurmdPort": node_port,
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmUser": user,
        "SlurmdUser": user,
        # A requeued job waits for its old credential to expire.
        "AuthInfo": f"socket={folder}/munge.socket,cred_expire=10",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "SlurmctldPidFile": folder / "slurmctld.pid",
        "SlurmdPidFile": folder / "slurmd.pid",
        "Epilog": epilog,
        "MailProg": shutil.which("true"),
        "ProctrackType": "proctrack/pgid",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        # The node is as large as we say, whatever the machine.
        "SlurmdParameters": "config_overrides",
        "NodeName": "node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=64000",
        "PartitionName": "tests Nodes=node Default=YES",
    }
    path = folder / "slurm.conf"
    path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    return path


def _free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in held]


def _stop(daemon):
    daemon.terminate()
    with suppress(subprocess.TimeoutExpired):
        daemon.wait(20)
    daemon.kill()
    daemon.wait()


if __name__ == "__main__":
    with one_node_slurm() as path:
        sys.exit(subprocess.call(sys.argv[1:], env={**os.environ, "SLURM_CONF": str(path)}))
