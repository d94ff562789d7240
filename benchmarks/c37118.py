"""20 concentrators at 100 reports/s while one more is stalled, beside one concentrator alone.

The clients are another process, so the CPU time is the PMU's own. `--seconds 300` is the full run,
and long enough for the stalled client to reach its limit and be dropped.
"""

import argparse
import selectors
import socket
import struct
import threading
import time
from binascii import crc_hqx
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.measure import report
from flowblocks import Run, load_flow

RATE = 100
_DATA_ON = bytes.fromhex("aa41 0012 0001 00000000 00000000 0002")


def connect(address, stalled=False):
    client = socket.socket()
    if stalled:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    client.connect(address)
    client.sendall(_DATA_ON + crc_hqx(_DATA_ON, 0xFFFF).to_bytes(2))
    return client


def listen(address, clients, stalled, seconds):
    """Frames lost or damaged out of those due, and the seconds by which each came late."""
    due, delays = round(seconds * RATE), []
    idle = [connect(address, stalled=True) for _ in range(stalled)]
    selector, numbers = selectors.DefaultSelector(), [[] for _ in range(clients)]
    for seen in numbers:
        selector.register(connect(address), selectors.EVENT_READ, (bytearray(), seen))
    while selector.get_map() and (ready := selector.select(10)):
        for key, _ in ready:
            held, seen = key.data
            held += (data := key.fileobj.recv(1 << 16))
            now = time.time()
            while len(held) >= max(4, size := int.from_bytes(held[2:4])):
                if crc_hqx(held[:size], 0xFFFF) == 0:
                    second, fraction = struct.unpack_from(">II", held, 6)
                    instant = second + (fraction & 0xFFFFFF) / 1e6
                    seen.append(round(instant * RATE))
                    delays.append(now - instant)
                del held[:size]
            if not data or (seen and seen[-1] - seen[0] >= due):
                selector.unregister(key.fileobj).fileobj.close()
    for client in idle:
        client.close()
    got = sum(len({n for n in seen if n - seen[0] < due}) for seen in numbers)
    return clients * due - got, clients * due, np.percentile(delays, [50, 99.9])


def serve(pool, clients, stalled, seconds):
    """The shipped `pmu` flow. Gives what `listen` found, the share of a core, and the notices."""
    graph, notices = load_flow("pmu"), []
    graph.set("pmu", "reporting_rate", RATE)
    graph.set("server", "port", 0)
    Run(graph, duration=1, realtime=False, on_notice=lambda *_: None).run()  # Compiles.
    run = Run(graph, on_notice=lambda _, text: notices.append(text))
    thread = threading.Thread(target=run.run)
    thread.start()
    try:
        while thread.is_alive() and run.seconds < 0.5:
            time.sleep(0.05)
        wall, cpu = time.monotonic(), time.process_time()
        address = graph.block("server").address
        found = pool.submit(listen, address, clients, stalled, seconds).result()
        return *found, (time.process_time() - cpu) / (time.monotonic() - wall), notices
    finally:
        run.stop()
        thread.join()


def main(seconds=15.0):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(int).result()
        lone_lost, lone_due, lone_delay, lone_load, _ = serve(pool, 1, 0, 5)
        lost, due, delay, load, notices = serve(pool, 20, 1, seconds)
    dropped = any("stopped reading" in notice for notice in notices)
    report(
        f"C37.118.2, 20 clients and a stalled one, {RATE} reports/s for {seconds:g} s",
        f"{lost} of {due} frames lost" + ", the stalled one dropped" * dropped,
        f"one client: {lone_lost} of {lone_due}",
    )
    delays = [f"{median * 1e3:.0f} / {tail * 1e3:.0f} ms" for median, tail in (delay, lone_delay)]
    report("instant to client, median / 99.9 %", delays[0], f"one client: {delays[1]}")
    report("CPU of the whole PMU", f"{load:.0%} of a core", f"one client: {lone_load:.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15.0)
    main(parser.parse_args().seconds)
