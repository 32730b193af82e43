"""A real SFTP server, on loopback."""

import asyncio
import queue
import threading
from typing import ClassVar

import asyncssh
import pytest

import fastdemand as fd
from tests.support.networks import MODEL, assert_same, assert_tidy, history, write_files

PASSWORD = "very-secret-value"


class Login(asyncssh.SSHServer):
    connections: ClassVar = []

    def connection_made(self, connection):
        self.connections.append(connection)

    def password_auth_supported(self):
        return True

    def validate_password(self, username, password):
        return password == PASSWORD


class WithoutExtensions(asyncssh.SFTPServer):
    """It has only the protocol's own rename, which does not replace a file."""

    def posix_rename(self, oldpath, newpath):
        raise asyncssh.SFTPOpUnsupported("Operation unsupported")


@pytest.fixture(params=[asyncssh.SFTPServer, WithoutExtensions])
def url(request, tmp_path, monkeypatch):
    # The client must find no keys of whoever runs the tests.
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)

    ports, finished = queue.SimpleQueue(), threading.Event()

    async def serve():
        async with asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=Login,
            server_host_keys=[asyncssh.generate_private_key("ssh-ed25519")],
            sftp_factory=lambda channel: request.param(channel, chroot=bytes(tmp_path)),
        ) as server:
            ports.put(server.get_port())
            await asyncio.to_thread(finished.wait)
            for connection in Login.connections:
                connection.abort()

    thread = threading.Thread(target=asyncio.run, args=[serve()], daemon=True)
    thread.start()
    yield f"sftp://me:{PASSWORD}@127.0.0.1:{ports.get(timeout=60)}"
    finished.set()
    thread.join()


@pytest.mark.usefixtures("small_parts")
def test_a_result_is_written_replaced_and_read(url, tmp_path):
    write_files(history(12).sort_by("departure"), tmp_path / "in", 3)
    fd.run(history(3), f"{url}/out", MODEL, format="csv")
    summary = fd.run(f"{url}/in", f"{url}/out", MODEL, overwrite=True, workers=4)
    assert_same(fd.read(f"{url}/out"), fd.estimate(history(12), MODEL))
    assert_tidy(tmp_path / "out")
    assert PASSWORD not in str(summary.to_dict())
    with pytest.raises(fd.InputError, match="Cannot reach sftp"):
        fd.read(f"{url}/out".replace(PASSWORD, "wrong"))
