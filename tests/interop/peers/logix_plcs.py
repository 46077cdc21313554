"""The closed loop's PLCs behind cpppo. Usage: logix_plcs.py PORT IMAGES.

IMAGES is JSON, and each line of its input replaces it. It prints each write as a line of JSON.
"""

import json
import os
import sys
import threading
import time

from cpppo_tags import serve

REALS = ("Power", "Dwell")


def main(port: int, first: str) -> None:
    newest = [first]

    def follow() -> None:
        for line in sys.stdin:
            newest[0] = line
        os._exit(0)

    def read(tag: str) -> list[float]:
        plc, name = tag.replace("_", "-").split(".")
        value = json.loads(newest[0])[plc][name]
        return [value if name in REALS else round(value)]

    def write(tag: str, value: float) -> None:
        plc, name = tag.replace("_", "-").split(".")
        line = json.dumps({"plc": plc, "time_s": time.time(), "name": name, "value": value})
        os.write(sys.stdout.fileno(), f"{line}\n".encode())

    tags = [
        f"{plc.replace('-', '_')}.{name}={'REAL' if name in REALS else 'DINT'}"
        for plc, image in json.loads(first).items()
        for name in image
    ]
    threading.Thread(target=follow, daemon=True).start()
    serve(port, tags, read, write, json.dumps({"port": port}))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
