"""A private mosquitto on this computer, with a subscriber that keeps all that is published."""

import getpass
import json
import os
import re
import shutil
import signal
import socket
import subprocess
from contextlib import suppress

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.rigs import require
from tests.running import eventually


def tool(name):
    found = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    require(found, f"needs {name}")
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


def certificate(folder, name, issuer=None):
    """`name`.pem and `name`.key: an authority's, or with an issuer, those of 127.0.0.1."""
    command = [tool("openssl"), "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-addext"]
    if issuer:
        command += [
            "subjectAltName=IP:127.0.0.1",
            "-CA",
            f"{issuer}.pem",
            "-CAkey",
            f"{issuer}.key",
        ]
    else:
        command += ["keyUsage=keyCertSign"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem"


def certificates_by_mosquittos_recipe(folder):
    """As in mosquitto-tls(7): ca.crt has no key usage, and server.crt only a common name."""
    key = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    for step in (
        f"req -new -x509 -days 2 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=ca",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 2",
    ):
        subprocess.run(
            [tool("openssl"), *step.split()], cwd=folder, check=True, capture_output=True
        )
    return folder / "ca.crt"


class Broker:
    """Anyone may use `port`; `guarded` configures `guarded_port`."""

    def __init__(self, folder, guarded=()):
        self.port, self.guarded_port, self.heard = free_port(), free_port(), []
        self._folder = folder
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "persistence true"]
        lines += [
            "max_queued_messages 0",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
        ]
        lines += [f"listener {self.guarded_port} 127.0.0.1", *guarded]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        subscribed = []
        client = self._client = Client(CallbackAPIVersion.VERSION2, "judge", clean_session=False)
        client.on_message = lambda _, __, m: self.heard.append((m.topic, m.payload.decode()))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.reconnect_delay_set(0.1, 0.1)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#", 1)
        client.loop_start()
        eventually(lambda: subscribed)
        self.process.send_signal(signal.SIGUSR1)  # Saves the subscription, to outlast a kill.
        eventually((self._folder / "mosquitto.db").exists)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self.kill()
        self._client.loop_stop()

    def start(self):
        def listening():
            assert self.process.poll() is None
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.guarded_port)):
                return True

        command = [tool("mosquitto"), "-c", "mosquitto.conf"]
        self.process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        eventually(listening)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def publish(self, topic, text):
        self._client.publish(topic, text, 1)

    def on(self, part):
        """The JSON that came on the topics with this in them."""
        return [json.loads(text) for topic, text in list(self.heard) if part in topic and text]

    def status(self):
        return [
            text
            for topic, text in list(self.heard)
            if re.fullmatch("(?!homeassistant).*/status", topic)
        ]
