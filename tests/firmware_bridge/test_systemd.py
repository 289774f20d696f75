import socket

from firmware_bridge.outlets import systemd


def test_a_long_wait_for_a_stream_extends_the_start(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        with systemd.waiting(every_seconds=0.01):
            assert manager.recv(100) == manager.recv(100) == b"EXTEND_TIMEOUT_USEC=600000000"
