"""What the readings that stand show, worked out from nothing at each moment.

The hub has some freedom: it cannot know a sensor's interval at once, nor always tell two unnamed sensors apart. So each
question has two answers: `surely`, which obliges the hub, and `possibly`, which permits it.
"""

from collections import defaultdict
from itertools import pairwise, takewhile

from tests.nights.facts import HOUR, MINUTE

SLACK = 2  # seconds, either side of any limit
MAY_BE_TWO_SENSORS = 4.5 * MINUTE
RECOVERED_BY = {"low": 10, "urgent_low": 6}


def spacings(readings):
    """Of the last six hours, and after a long gap, of the readings before it."""
    recent = [each for each in readings if each.time > readings[-1].time - 6 * HOUR]
    recent = max(recent, readings[-16:], key=len)
    return [later.time - earlier.time for earlier, later in pairwise(recent)]


def unchanged_run(readings):
    last = readings[-1]
    return list(takewhile(lambda each: each.value == last.value, reversed(readings)))[::-1]


class Evidence:
    def __init__(self, facts):
        self.now, self.settings = facts.now, facts.settings
        standing = sorted(facts.standing.values(), key=lambda each: each.time)
        self.codes = [each for each in standing if each.is_code]
        self.readings = sorted(self._counted(facts.standing.values()), key=lambda each: each.time)
        self.sticks = [each for each in self.readings if each.is_stick]
        self.sensed = [each for each in self.readings if not each.is_stick]
        self.by_name, self.by_sensor = defaultdict(list), defaultdict(list)
        for each in self.sensed:
            self.by_name[each.name].append(each)
            self.by_sensor[each.sensor].append(each)
        self._fresh_for = {name: self._bounds_of_freshness(named) for name, named in self.by_name.items()}
        self.sure_lows = {kind: self._sure_lows(self.threshold(kind)) for kind in RECOVERED_BY}

    def _counted(self, in_order_of_arrival):
        """Of a sensor's readings that are dated far ahead, a low counts, and so does whatever follows it so dated."""
        newest = {}
        for each in in_order_of_arrival:
            last = newest.get(each.name)
            is_stray = each.is_far_ahead and each.value >= self.settings.low and not (last and last.is_far_ahead)
            if each.is_stick:
                yield each
            elif not each.is_code and not is_stray:
                newest[each.name] = each if last is None or each.time >= last.time else last
                yield each

    def threshold(self, kind):
        return getattr(self.settings, kind)

    def shares_name(self, reading):
        return any(each.sensor != reading.sensor for each in self.by_name[reading.name])

    # Freshness and trust.

    def _bounds_of_freshness(self, named):
        gaps, least = spacings(named), self.settings.no_data_minutes * MINUTE
        slow = [gap for gap in gaps if 5 * MINUTE < gap <= 30 * MINUTE]
        quick = [gap for gap in gaps[-36:] if 45 <= gap <= 5 * MINUTE]
        surely_slow = len(slow) >= 3 and len(slow) == len(gaps)
        surely_quick = not slow or len(quick) >= max(6, len(slow))
        return (
            max(least, 2 * min(*slow, 15 * MINUTE) + 5 * MINUTE) if surely_slow else least,
            least if surely_quick else max(least, 2 * max(slow) + 5 * MINUTE),
        )

    def surely_fresh(self, reading, for_another=0):
        return self.now + for_another - reading.earliest < self._fresh_for[reading.name][0] - SLACK

    def possibly_fresh(self, reading):
        limit = self.settings.no_data_minutes * MINUTE if reading.is_stick else self._fresh_for[reading.name][1]
        return self.now - reading.time <= limit + SLACK

    def is_lagging(self, reading):
        """It came late but still of use, and its sensor's next is not yet overdue."""
        is_late = not reading.is_stick and 4 * MINUTE <= reading.arrived - reading.time < HOUR
        return is_late and self.now - reading.arrived <= self._fresh_for[reading.name][1] + SLACK

    def surely_frozen(self, named):
        run = unchanged_run(named)
        unbroken = all(later.time - earlier.time <= 15 * MINUTE for earlier, later in pairwise(run))
        return 40 < run[0].value < 400 and unbroken and run[-1].earliest - run[0].time > 2 * HOUR + MINUTE + SLACK

    def possibly_frozen(self, readings):
        run = unchanged_run(readings)
        # Once it repeats a value, a stray or another sensor's readings in between need not have broken the run.
        for each in reversed(readings[: -len(run)]) if len(run) >= 3 else ():
            if each.value == run[0].value and run[0].time - each.time <= 21 * MINUTE:
                run.insert(0, each)
        return 40 <= run[0].value <= 400 and run[-1].time - run[0].earliest >= 2 * HOUR

    def surely_blind(self):
        """There has been a sensor, and none has a fresh reading that can be trusted."""
        working = [n for n in self.by_name.values() if self.possibly_fresh(n[-1]) and not self.surely_frozen(n)]
        return bool(self.sensed) and not working

    def surely_working(self):
        """The newest readings that are fresh, came in good time, are not frozen and have no code after them."""
        return [
            last
            for *_, last in self.by_sensor.values()
            if self.surely_fresh(last)
            and last.arrived - last.time < 5 * MINUTE
            and not self.possibly_frozen(self.by_name[last.name])
            and not self.possibly_frozen(self.by_sensor[last.sensor])
            and not any(code.name == last.name and code.time >= last.earliest for code in self.codes)
        ]

    # Lows.

    def _sure_lows(self, threshold):
        lows = []
        for *_, last in self.by_sensor.values():
            # Under one name, a reading this much later cannot be told from the same sensor's next.
            replaced = self.by_name[last.name][-1].time - last.earliest >= MAY_BE_TWO_SENSORS and self.shares_name(last)
            if last.value < threshold and self.surely_fresh(last) and not replaced and self._is_newest(last):
                lows.append(last)
        for stick in self.sticks:
            later = [each for each in self.sticks if each is not stick and each.time >= stick.earliest]
            known = [each for each in self.sensed if each.arrived <= stick.arrived]
            if (
                stick.value < threshold
                and self.now - stick.earliest < 15 * MINUTE - SLACK
                and not later
                and all(each.time - stick.earliest <= 10 * MINUTE for each in known)
            ):
                lows.append(stick)
        if self.readings:
            last = self.readings[-1]
            is_newest = all(each.time < last.earliest for each in self.readings[:-1])
            if last.value < threshold and is_newest and self.now - last.earliest < HOUR - SLACK:
                lows.append(last)
        return lows

    def _is_newest(self, last):
        return all(each.time < last.time for each in self.by_sensor[last.sensor][:-1])

    def possible_lows(self, kind, *, recovering):
        """The low readings that may keep `kind` sounding, or with `recovering`, active."""
        threshold = self.threshold(kind)
        well = threshold + RECOVERED_BY[kind] if recovering else threshold
        frozen = {name for name, named in self.by_name.items() if self.possibly_frozen(named)}
        for low in reversed(self.readings):
            if low.value >= threshold or self.now - low.time > 4 * HOUR:
                continue
            own = self.sticks if low.is_stick else self.by_name[low.name]
            after = [each for each in own if each.earliest > low.time]
            last = after[-1] if after else low
            newer = [each for each in self.readings if each.earliest > last.time and each.value >= well]
            newer = [each for each in newer if each.is_stick or each.name not in frozen]
            if low.is_stick:
                overruled = newer and self.now > low.arrived + 15 * MINUTE + SLACK and self.now > low.time + 15 * MINUTE
                overruled = overruled and any(each.earliest > low.time + 15 * MINUTE for each in newer)
                # A second stick leaves it to a working sensor to end the alert.
                awaits_sensor = recovering and not any(not each.is_stick for each in newer)
                if overruled or (after and last.value >= well and not (self.sensed and awaits_sensor)):
                    continue
            elif after and last.value >= threshold:
                apart = last.earliest - low.time
                # If it may be another sensor's, that one's next reading may be waited for, however slow and late.
                near = [each for each in own if abs(each.time - low.time) < MAY_BE_TWO_SENSORS]
                if any(abs(each.value - low.value) > 10 for each in near):
                    apart -= 22 * MINUTE + max(low.arrived - low.time, 0)
                if last.value >= well and apart >= (5 * MINUTE if recovering else MAY_BE_TWO_SENSORS):
                    continue
                in_range = list(takewhile(lambda each: each.value >= threshold, reversed(after)))
                if in_range[0].earliest - in_range[-1].time > 15 * MINUTE and apart >= 5 * MINUTE:
                    continue
            # Only a reading dated 15 minutes after a stick overrules it, however long that takes to come.
            # A sensor that keeps coming late is still watched, and one dated just after another does not outdate it.
            still_comes = not low.is_stick and self.now - last.arrived <= self._fresh_for[last.name][1] + SLACK
            outdated = any(each.is_stick or each.earliest - last.time >= MAY_BE_TWO_SENSORS for each in newer)
            lasts = low.is_stick or still_comes or not outdated
            # Nothing else sounds in its place while a sensor that could overrule it is fresh.
            watchers = [named[-1] for name, named in self.by_name.items() if low.is_stick or name == low.name]
            if (
                self.is_lagging(last)
                or any(map(self.possibly_fresh, [last, *watchers]))
                or (self.now - last.time <= HOUR + SLACK and lasts)
            ):
                yield low

    def _before(self, reading, readings):
        return [e for e in readings if e is not reading and 0 <= reading.time - e.time <= 7 * MINUTE + SLACK]

    def possibly_silent(self, low, kind):
        return self._possibly_waiting(low) or self._possibly_recovering(low) or self.possibly_a_copy(low, kind)

    def possibly_a_copy(self, low, kind):
        """Whether a quicker route had already given this very reading, and a later one that is not low."""
        for name, named in self.by_name.items():
            known = [each for each in named if each.arrived <= low.arrived and name != low.name]
            has_twin = any(abs(each.time - low.time) <= 45 and abs(each.value - low.value) <= 1 for each in known)
            if has_twin and known[-1].time > low.time + 45 and known[-1].value >= self.threshold(kind):
                return not low.is_stick
        return False

    def _possibly_waiting(self, low):
        """Whether it may be a lone jump whose sensor's next reading is not yet overdue, or amid a backlog."""
        is_old = not low.is_stick and low.arrived - low.time >= 10 * MINUTE and self.now <= low.arrived + 5 + SLACK
        if is_old and any(0 < low.arrived - each.arrived < 2.5 for each in self.by_name[low.name]):
            return True
        if low.is_stick or low.value < self.settings.urgent_low:
            return False
        own = self._before(low, self.by_sensor[low.sensor])
        if own and own[-1].value < self.settings.low and abs(own[-1].value - low.value) < 25:
            return False
        jumped = any(abs(each.value - low.value) >= 25 for each in self._before(low, self.by_name[low.name]))
        gaps = [gap for gap in spacings(self.by_name[low.name]) if gap <= 30 * MINUTE]
        interval = max(gaps) if len(gaps) >= 6 and not self.shares_name(low) else max([5 * MINUTE, *gaps])
        return jumped and self.now <= max(low.arrived, low.time) + interval + MINUTE + SLACK

    def _possibly_recovering(self, low):
        """Whether another sensor under its name has since given what would pass for this one's next reading."""
        later = [] if low.is_stick else [each for each in self.by_name[low.name] if each.time >= low.time + 45]
        steps = [(each.time - low.earliest, abs(each.value - low.value)) for each in later]
        return any(apart >= 3.5 * MINUTE or change <= 10 + 2 * apart / MINUTE for apart, change in steps)

    def surely_waiting(self, low):
        """Whether it is a jump, just arrived, from a sensor that was steady and in range."""
        if low.is_stick or low.value < self.settings.urgent_low or self.shares_name(low):
            return False
        *earlier, last = self.by_sensor[low.sensor]
        values = [each.value for each in earlier[-6:]]
        if last is not low or len(values) < 6 or max(values) - min(values) > 2 or min(values) < self.settings.low:
            return False
        is_jump = min(values) - low.value >= 25 and MINUTE <= low.time - earlier[-1].time < 7 * MINUTE
        return is_jump and self.now == low.arrived == low.stamp

    def new_falls(self, kind, since, *, surely):
        """The low readings that came after `since`, from a sensor that had come back into range."""
        threshold, falls = self.threshold(kind), []
        for low in self.readings:
            if low.value >= threshold or low.arrived < since:
                continue
            if low.is_stick:
                falls += [] if surely else [low]
                continue
            named = [each for each in self.by_name[low.name] if each.time <= low.time and each is not low]
            lows = [each for each in named if each.value < threshold]
            peaks = [each for each in named if each.value >= max(threshold, low.value + RECOVERED_BY[kind])]

            def is_clear(peak, lows=lows):
                return not any(0 <= peak.time - each.time < MAY_BE_TWO_SENSORS for each in lows)

            old = [each for each in lows if each.arrived <= since and each.sensor == low.sensor]
            if surely:
                peaks = [peak for peak in peaks if old and peak.arrived > since and peak.time > old[-1].time]
                alone = len({each.name for each in self.readings if each.value < threshold}) == 1
                is_fall = alone and not self.shares_name(low) and any(map(is_clear, peaks))
            else:
                peaks = [peak for peak in peaks if not old or peak.time >= old[-1].time]
                is_fall = any(peak.sensor == low.sensor or is_clear(peak) for peak in peaks)
                is_fall = is_fall or not old or since - old[-1].arrived > 20 * MINUTE
            falls += [low] if is_fall else []
        return falls
