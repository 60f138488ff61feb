"""How the cost of reading grows with a file: python -m tests.bench.reading

Each file is made up, has a reading every 5 minutes and a dose every 2 hours, and is read in a fresh process.
"""

import json
import subprocess
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.recordings.support import SAMPLES

READINGS_A_YEAR = 365 * 288
# VmHWM, unlike getrusage, does not start from the parent's peak.
MEASURE = """
import json, re, sys, time
from edge.recordings import read_recording

def peak_mb():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

before_mb, start = peak_mb(), time.process_time()
recording = read_recording(sys.argv[1], "Europe/Berlin")
print(json.dumps([time.process_time() - start, peak_mb() - before_mb, recording.reading_count]))
"""


def header_of(name, line):
    return (SAMPLES / name).read_text().splitlines()[line] + "\n"


# A header, a reading and a dose.
FORMATS = {
    "event log": ("time,kind,value,minutes\n", "{iso},cgm,{mgdl},\n", "{iso},bolus,2.5,\n"),
    "Clarity": (
        header_of("clarity.csv", 0),
        '"1","{iso}","EGV","","","","G7","{mgdl}","","","","","{seconds}","T1"\n',
        '"1","{iso}","Insulin","Fast-Acting","","","G7","","2.5","","","",""\n',
    ),
    "LibreView": (
        header_of("libreview.csv", 2),
        "Libre,1,{time:%m-%d-%Y %I:%M %p},0,{mgdl},,,,,,,,,,,,,,\n",
        "Libre,1,{time:%m-%d-%Y %I:%M %p},4,,,,2.5,,,,,,,,,,,\n",
    ),
    "CareLink": (
        header_of("carelink.csv", 4),
        "1;{time:%Y/%m/%d;%H:%M:%S};;;;;;;;;;;;;{mgdl};17,5;;;\n",
        "1;{time:%Y/%m/%d;%H:%M:%S};;;;;;Normal;2,5;2,5;;;;;;;;7;\n",
    ),
    "Nightscout": (
        "",
        '{{"type":"sgv","sgv":{mgdl},"date":{seconds}000,"dateString":"{iso}.000Z","direction":"Flat"}}\n',
        '{{"eventType":"Temp Basal","absolute":1.5,"duration":30,"created_at":"{iso}.000Z"}}\n',
    ),
    "Tidepool": (
        "",
        '{{"type":"cbg","time":"{iso}.000Z","timezoneOffset":60,"units":"mg/dL","value":{mgdl}}}\n',
        '{{"type":"bolus","time":"{iso}.000Z","timezoneOffset":60,"normal":2.5}}\n',
    ),
}


def measure(path, layout, years):
    header, reading, dose = layout
    with path.open("w") as file:
        file.write(header)
        for step in range(years * READINGS_A_YEAR):
            time = datetime(2015, 1, 1, tzinfo=UTC) + timedelta(minutes=5 * step)
            fields = {"time": time, "iso": time.isoformat()[:19], "seconds": int(time.timestamp())}
            file.write((reading if step % 24 else reading + dose).format(mgdl=80 + step % 101, **fields))
    output = subprocess.run([sys.executable, "-c", MEASURE, path], check=True, stdout=subprocess.PIPE).stdout
    seconds, memory_mb, readings = json.loads(output)
    assert readings == years * READINGS_A_YEAR
    return seconds, memory_mb


def main():
    print(f"{'':12}{'1 year':>9}{'10 years':>10}{'ratio':>7}{'memory, 10 years':>18}")
    with tempfile.TemporaryDirectory() as folder:
        for name, layout in FORMATS.items():
            (one_s, _), (ten_s, ten_mb) = (measure(Path(folder, "export"), layout, years) for years in (1, 10))
            print(f"{name:12}{one_s:7.2f} s{ten_s:8.1f} s{ten_s / one_s:7.1f}{ten_mb:15.0f} MB", flush=True)


if __name__ == "__main__":
    main()
