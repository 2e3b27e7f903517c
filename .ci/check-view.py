"""Run `PROGRAM view FOLDER`, fetch its page, its scripts and one ping, and interrupt it."""

import json
import re
import signal
import subprocess
import sys
import urllib.request

program, folder = sys.argv[1:]
with subprocess.Popen([program, "view", folder], stdout=subprocess.PIPE, text=True) as viewer:
    try:
        root, _, key = viewer.stdout.readline().strip().partition("?key=")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def fetch(path):
            request = urllib.request.Request(root + path, headers={"X-Viewer-Key": key})
            return opener.open(request, timeout=200).read().decode()

        names = re.findall(r'"([\w.]+\.(?:js|css))"', fetch(""))
        names += re.findall(r'from "\./(\w+\.js)"', fetch("main.js"))
        assert "plotly.min.js" in names
        assert all(map(fetch, names))
        assert json.loads(fetch("api/state"))["sources"][0]["label"] == "layer"
        assert json.loads(fetch("api/fan"))["title"].startswith("Ping 0 of")
    finally:
        viewer.send_signal(signal.SIGINT)
sys.exit(viewer.returncode)
