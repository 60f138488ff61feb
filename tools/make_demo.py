"""Make the demo recording: five days of a simglucose adult who uses a pump and miscounts carbs.

simglucose pins old libraries, so give it an environment of its own:

    python3 -m venv build/simglucose
    build/simglucose/bin/pip install simglucose==0.2.11 "setuptools<80"
    build/simglucose/bin/python tools/make_demo.py
"""

import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

from simglucose.patient.t1dpatient import Action, T1DPatient
from simglucose.sensor.cgm import CGMSensor

OUTPUT = Path(__file__).resolve().parents[1] / "edge" / "demo" / "simulated-demo.csv"
SEED = 1
START = datetime(2025, 3, 3)
DAYS = 5
PATIENT = "adult#001"
# The simulator gives this patient 10 g a unit; a stronger ratio brings the lows that a demo needs.
CARBS_G_PER_U = 7.0
# The usual hour and grams of each meal.
MEALS = ((7.5, 50), (12.5, 70), (19.0, 80))
RESCUE_CARBS_G = 15
RESCUE_UNDER_MGDL = 62
RESCUE_AGAIN_MINUTES = 30
# The sensor is changed on the third afternoon.
SENSOR_OFF_MINUTES = range(2 * 1440 + 15 * 60, 2 * 1440 + 17 * 60)


def plan_meals(chance: random.Random) -> dict[int, tuple[int, int]]:
    """For the minute of each meal, the grams eaten and the grams that the person counted."""
    meals = {}
    for day in range(DAYS):
        for hour, usual_g in MEALS:
            eaten_g = round(usual_g * chance.uniform(0.7, 1.3))
            counted_g = 5 * round(eaten_g * chance.uniform(0.55, 1.4) / 5)
            meals[day * 1440 + round(hour * 60 + chance.uniform(-40, 40))] = (eaten_g, counted_g)
    return meals


def simulate() -> Iterator[tuple[int, str, float]]:
    """The minute, kind and value of each event."""
    patient = T1DPatient.withName(PATIENT)
    # The simulator's one sensor that reads every 5 minutes.
    sensor = CGMSensor.withName("GuardianRT", seed=SEED)
    meals = plan_meals(random.Random(SEED))
    basal_u_per_h = round(patient._params.u2ss * patient._params.BW / 100, 2)
    next_rescue = 0

    for minute in range(DAYS * 1440):
        eaten_g, bolus_u = 0, 0.0
        glucose_mgdl = round(sensor.measure(patient))
        if minute % 5 == 0 and minute not in SENSOR_OFF_MINUTES:
            yield minute, "cgm", glucose_mgdl
        if minute % 1440 == 0:
            yield minute, "basal_rate", basal_u_per_h
        if minute in meals:
            eaten_g, counted_g = meals[minute]
            bolus_u = round(counted_g / CARBS_G_PER_U, 1)
            yield minute, "bolus", bolus_u
            yield minute, "carbs", counted_g
        elif glucose_mgdl < RESCUE_UNDER_MGDL and minute >= next_rescue and minute % 5 == 3:
            eaten_g, next_rescue = RESCUE_CARBS_G, minute + RESCUE_AGAIN_MINUTES
            yield minute, "carbs", eaten_g
        patient.step(Action(CHO=eaten_g, insulin=basal_u_per_h / 60 + bolus_u))


def main() -> None:
    rows = [
        f"{(START + timedelta(minutes=minute)).isoformat()},{kind},{value:g},\n" for minute, kind, value in simulate()
    ]
    OUTPUT.write_text("time,kind,value,minutes\n" + "".join(rows))
    print(f"wrote {len(rows)} events to {OUTPUT}")


if __name__ == "__main__":
    main()
