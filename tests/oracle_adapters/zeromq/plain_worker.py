"""A worker that knows nothing of safeset but its protocol. Its argument is Python code to run for each job."""

import os
import sys

import zmq

socket = zmq.Context().socket(zmq.REQ)
socket.connect(os.environ["SAFESET_ENDPOINT"])
token = os.environ["SAFESET_TOKEN"]
ready = {"type": "ready", "protocol": 1, "token": token}
socket.send_json(ready)
while (message := socket.recv_json())["type"] in ("job", "wait"):
    if message["type"] == "wait":
        socket.send_json(ready)
        continue
    theta = message["theta"]
    result = {"label": 1 if sum(value**2 for value in theta.values()) < 1 else -1}
    exec("".join(sys.argv[1:]))
    socket.send_json({"type": "result", "token": token, "id": message["id"], **result})
print(message)
