"""Write the store of the present format: python -m tests.daemon.stores.make

Run it once for each new format version. The stores of earlier versions are never made again.
"""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from streamfill.daemon.store.journal import FILE
from streamfill.daemon.store.rows import VERSION
from streamfill.relay.messages import Message
from tests.support.rig import Rig
from tests.support.traffic import lossy_stream

OTHER_SHAPES = {
    "bare": [b"21.5", b"21.6", b"nan"],
    "lines": [
        b'air,room=a t=1.5,n=4i,s="on" 1790000000000000000\nair,room=b t=2 1790000000000000000'
    ],
    "senml": [b'[{"bn":"p:","bt":1790000000,"n":"t","v":1.5}]'],
    "keyed": [
        b'{"id":1,"n":%d,"time":"2026-05-04 09:00:0%d","t":null,"h":4}' % (n, n) for n in range(5)
    ],
}

if __name__ == "__main__":
    target = Path(__file__).with_name(f"format-{VERSION}.db")
    if target.exists():
        raise SystemExit(f"{target} exists")
    sent = [payload for seq, payload in lossy_stream(500).items() if seq < 400]
    with TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        rig.feed("refused", [b"parked"])
        rig.confirm(1)
        rig.confirm(1, code=0x87)
        rig.feed("saved", sent, seconds=0.001)
        for topic, payloads in OTHER_SHAPES.items():
            rig.feed(topic, payloads, seconds=0.001)
        rig.confirm(1000)
        rig.save()
        rig.pipeline.offer([Message("unsaved", payload) for payload in sent], at_most_once=False)
        rig.turn()
        assert any(row.topic == "saved" for row in rig.pipeline.journal.held())
        rig.pipeline.journal.commit_wal()
        rig.crash()
        shutil.copy(Path(folder) / FILE, target)
    released = {topic: [p.decode() for p in rig.on(topic)] for topic in ("saved", "unsaved")}
    target.with_suffix(".json").write_text(json.dumps(released) + "\n")
