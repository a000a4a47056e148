"""The response to a sine, from the fluctuations of an evenly sampled series.

With the autocorrelation c(t), kT times the response is c(0) − iω ∫₀^∞ c(t) e^(−iωt) dt (Pireddu and
Rotenberg, arXiv:2206.13322). In this file the time between two samples is the unit of time.
"""

import math
from typing import NamedTuple

import numpy as np
from ase.units import fs

from .._runtime.errors import SlabError
from .._values.storable import State
from .correlated import centre_and_lack, estimate_mean
from .waves import Prior, steepness, wave_powers

FEWEST_SAMPLES = 128
_SHORTEST_WINDOW, _WINDOWS_IN_A_RUN = 8, 16
_AGREEMENT, _FOR_A_DOUBLING = 2.5, 0.15  # standard errors; many windows give chance many tries
_MAY_RING, _RINGS = 0.28, 0.45  # shares of the variance in a sharp peak
_ONE_SMOOTH_SWING = 500.0  # its steepness; a random walk has about 60
_SAME_INTERVAL = 1e-3  # relative
_SAMPLES_FOR_A_SEAM = 2000  # where one run ends and another begins


class Response(NamedTuple):
    value: complex
    error: complex  # the standard errors of the two parts
    is_reliable: bool


class Intervals:
    """The times between samples, as far as the run under way has told them."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._counts: list[list[float]] = []  # a few intervals, and how often each has come

    def todict(self) -> State:
        return {"last": self._last, "counts": [list(entry) for entry in self._counts]}

    def resume(self, stored: State) -> None:
        self._last, self._counts = stored["last"], [list(entry) for entry in stored["counts"]]

    def add(self, time: float | None) -> None:
        last, self._last = self._last, time
        if time is None or last is None:
            return
        for entry in self._counts:
            if math.isclose(entry[0], time - last, rel_tol=_SAME_INTERVAL):
                entry[1] += 1
                return
        if len(self._counts) < 8:
            self._counts.append([time - last, 1])
        else:
            min(self._counts, key=lambda entry: entry[1])[1] += 1

    def check(self, given: float) -> None:
        if not self._counts:
            return
        (usual, count), *others = sorted(self._counts, key=lambda entry: -entry[1])
        if sum(entry[1] for entry in others) > count / _SAMPLES_FOR_A_SEAM:
            raise SlabError(
                f"A spectrum needs evenly spaced samples, but some are {usual / fs:g} fs "
                f"apart and others {others[0][0] / fs:g} fs. Attach a new Capacitance "
                "once, and keep its interval and the time step."
            )
        if not math.isclose(usual, given, rel_tol=_SAME_INTERVAL):
            raise SlabError(
                f"time_between_samples is {given / fs:g} fs, but the run took its samples "
                f"{usual / fs:g} fs apart. Give {usual / fs:g} * units.fs."
            )


class Fluctuations:
    """It estimates the response at one frequency after another."""

    def __init__(self, series: np.ndarray, prior: Prior) -> None:
        from scipy.signal import correlate  # slow to import

        self._centre, self._lack, self._doubt = centre_and_lack(series, prior)
        self._may_be_slow = not self._centre.is_reliable or prior != Prior()
        self._series, count = series - self._centre.mean, len(series)
        self._longest = count // _WINDOWS_IN_A_RUN
        # What is left in the top quarter of the band has changed too fast for the samples.
        powers = wave_powers(series)
        self._unresolved = float(powers[3 * count // 4 :].mean() * count)
        self._curvature = float(np.mean(np.diff(series, 2) ** 2))
        sums = correlate(self._series, self._series)[count - 1 :][: count // 2]
        self._correlation = sums / (count - np.arange(len(sums))) + self._lack
        sharpest = _sharpest_share(self._series)
        self._may_ring = sharpest > _MAY_RING
        if sharpest > _RINGS or steepness(powers) > _ONE_SMOOTH_SWING:
            raise SlabError(
                "There is no spectrum: the charge rings for more than a twentieth of the run, so "
                "its peak may have any height. Run for longer. An ion on a spring also needs "
                'friction: give it a "langevin" thermostat.'
            )

    def response(self, frequency: float) -> Response:
        """Integrate for as long as the correlation lasts, since every further lag adds noise.

        From one period on, the window doubles until it agrees with all longer ones, and then
        once more.
        """
        windows = [self._longest // 2, self._longest]
        shortest = max(_SHORTEST_WINDOW, 2 * np.pi / max(frequency, 1e-300))
        while windows[0] // 2 >= shortest:
            windows.insert(0, windows[0] // 2)
        found = [self._within(window, frequency) for window in windows]
        enough = next(
            n
            for n, short in enumerate(found)
            if all(_agree(short, long, more) for more, long in enumerate(found[n:]))
        )
        shorter, (value, error, _) = found[: enough + 2][-2:]
        # The loss's error goes with the loss itself, and with the root of the window. So where
        # chance has made the loss small, the shorter window knows that error better.
        error = complex(error.real, max(error.imag, math.sqrt(2) * shorter.error.imag))
        is_cut_off = enough + 2 >= len(found)
        if self._may_ring or (is_cut_off and self._may_be_slow):
            error = _in_squares(error, self._beyond(frequency, value, error.real))
        if self._may_ring:
            # A sharp peak rests on few waves. If chance has made it low, its error is low too.
            skew = math.sin(2 * math.atan2(error.imag, abs(value.imag)))
            error = complex(error.real, error.imag * (1 + skew))
        # Motion between the samples shows up at wrong frequencies, and the rule for the integral
        # has a next term. These are their sizes.
        real = (self._unresolved / 6 + self._curvature / 600) * frequency**2
        error = _in_squares(error, complex(real, self._unresolved * frequency / 2))
        is_reliable = self._centre.is_reliable or not is_cut_off
        return Response(value, error, is_reliable)

    def _beyond(self, frequency: float, value: complex, doubt: float) -> complex:
        """How far the value moves with windows up to half the run.

        What is in `doubt` of its real part, or is slower than the run, may add to the loss.
        """
        windows = [self._longest * factor for factor in (2, 4, 8)]
        moves = np.array([_weights(n, frequency) @ self._correlation[:n] for n in windows]) - value
        lossiest = np.clip(1, frequency * self._longest, frequency * len(self._series))  # ωτ
        slower = (doubt + self._lack) / (1 + 1j * lossiest)
        return complex(np.abs(moves.real).max(), math.hypot(np.abs(moves.imag).max(), slower.imag))

    def _within(self, window: int, frequency: float) -> Response:
        """The response is the mean of x(t) Σ w(k) x(t + k), and has the error of that mean."""
        from scipy.signal import oaconvolve  # slow to import

        series, weights = self._series, _weights(window, frequency)
        # Each lag has fewer pairs than the one before. Half of each look ahead, and half back.
        each = weights * len(series) / (len(series) - np.arange(window)) / 2
        both_ways = np.concatenate((each[:0:-1], [2 * each[0]], each[1:]))
        waves = max(6, len(series) // window // 4)  # those far slower than the window
        real, imaginary = (
            estimate_mean(series * oaconvolve(series, part, "same"), waves=waves)
            for part in (both_ways.real, both_ways.imag)
        )
        # Products about the sample's mean lack that mean's own variance, as in a variance.
        share = complex(weights.sum())
        error = _in_squares(complex(real.error, imaginary.error), share * self._doubt)
        return Response(complex(real.mean, imaginary.mean) + share * self._lack, error, True)


def _sharpest_share(series: np.ndarray) -> float:
    """The largest share of the variance in five neighbouring waves, beyond what chance explains.

    It is about 0.4 for a swing that lasts a twentieth of the run. A slow relaxation fills the
    slowest waves too, so less of their share counts.
    """
    powers = np.abs(np.fft.rfft(series * np.hanning(len(series)))) ** 2
    shares = np.convolve(powers, np.ones(5), "same") / max(powers.sum(), 1e-300)
    return float(np.max(shares[1:] - 2 / np.arange(1, len(shares))))


def _in_squares(first: complex, second: complex) -> complex:
    return complex(math.hypot(first.real, second.real), math.hypot(first.imag, second.imag))


def _agree(short: Response, long: Response, doublings: int) -> bool:
    """A sharp peak grows with the window, and so does its error. That must not excuse it."""
    difference, if_alike = short.value - long.value, short.error * math.sqrt(2) ** doublings
    allowed = _AGREEMENT + _FOR_A_DOUBLING * doublings
    return all(
        abs(part(difference)) <= allowed * min(part(long.error), part(if_alike))
        for part in (np.real, np.imag)
    )


def _weights(window: int, frequency: float) -> np.ndarray:
    """The weight of c(k) at each lag k: the trapezoidal rule, tapered over the second half.

    Euler and Maclaurin's end terms matter, since at high frequencies c(0) nearly cancels.
    """
    lags = np.arange(window)
    taper = np.sin(np.pi * np.maximum(lags / window, 0.5)) ** 2
    weights = -1j * frequency * taper * np.exp(-1j * frequency * lags)
    weights[0] /= 2
    weights[0] += frequency / 2 / math.tan(frequency / 2) if frequency else 1.0
    second = frequency**2 / 120
    if frequency > 0.2:  # below that, this closed form loses its digits
        second = (
            2 / frequency**2 - frequency * math.sin(frequency) / math.sin(frequency / 2) ** 4 / 8
        )
    weights[:2] += -second, second
    if frequency * window >= np.pi:
        # The response is also −∫ c′(t) e^(−iωt) dt. With the taper on that, a correlation that is
        # much slower than the window adds nothing, as is right.
        slope = np.pi / window * np.sin(2 * np.pi * np.maximum(lags / window, 0.5))
        weights += slope * np.exp(-1j * frequency * lags)
        weights -= weights.sum() * slope / slope.sum()
    return weights
