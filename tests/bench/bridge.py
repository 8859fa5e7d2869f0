"""mq-bridge forwarding each HTTP body to a table or a queue. Arguments: LISTEN URL QUEUE."""

import signal
import sys

from mq_bridge import Route

listen, url, queue = sys.argv[1:]
if url.startswith("amqp"):
    output = {"amqp": {"url": url, "queue": queue}}
else:
    url += "?mode=rwc" if url.startswith("sqlite") else ""
    output = {"sqlx": {"url": url, "table": "bodies", "auto_create_table": True}}

with Route.from_config({"input": {"http": {"url": listen}}, "output": output}):
    print("listening now", flush=True)
    signal.pause()
