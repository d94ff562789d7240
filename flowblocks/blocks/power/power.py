import numpy as np

from flowblocks.blocks.base.metering import Metering, Wattmeter
from flowblocks.blocks.power._derived import clear_phasors, dead_as_zero, readings
from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.power.wiring import power_factor

_POOR_FIT = np.uint8(Status.POOR_FIT)
_UNCERTAINTIES, _NEGLIGIBLE = 4, 0.01


class Power(Metering):
    """Watts, var, VA and power factor of the fundamental, by phase and in total, on any wiring.

    Q is positive when the current lags, and the power factor has the sign of P. A total's S is
    that of its P and Q. Harmonics are left out: `true_power` counts them. Where the angles show a
    clamp on the wrong phase, the reports are `invalid` and a notice names the mend.
    """

    def configure(self, stream: Stream) -> Stream:
        self._meter = Wattmeter(self, stream)
        return self._meter.stream

    def process(self, phasors: Phasors) -> Readings:
        meter, phasors = self._meter, dead_as_zero(phasors)
        shifts, status = meter.check(clear_phasors(phasors), phasors.status)
        voltage = meter.voltages.of(phasors.phasor) * np.exp(1j * shifts)
        power = meter.totalled(voltage * meter.currents.of(phasors.phasor).conj())
        if (status & _POOR_FIT).any():
            # The most that each doubtful current can be. An idle phase then spoils no total.
            most = np.abs(phasors.phasor) + _UNCERTAINTIES * phasors.phasor_uncertainty
            most[:, meter.voltage_channels] = np.nan
            most[phasors.status & _POOR_FIT == 0] = 0
            doubt = np.abs(voltage * meter.currents.of(most) + meter.voltages.of(most))
            status[meter.totalled(doubt) < _NEGLIGIBLE * np.abs(power)] &= ~_POOR_FIT
        columns = [power.real, power.imag, np.abs(power), power_factor(power.real, np.abs(power))]
        return readings(phasors, status, np.stack(columns, axis=2))
