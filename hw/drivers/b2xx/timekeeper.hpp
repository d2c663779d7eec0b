// The board's count of master clock cycles, laid over the air's time. Pulses come at the air's whole seconds.
#pragma once

#include <cmath>
#include <optional>
#include <utility>

#include "../air.hpp"

class Timekeeper {
public:
    double rate() const { return cyclesPerSecond; }
    Tick cyclesAt(double time) const { return std::llround(time * cyclesPerSecond) + offset; }
    double timeOf(Tick cycles) const { return (cycles - offset) / cyclesPerSecond; }
    Tick atLastPulse() const { return latched; }

    void set(Tick cycles, double time) { offset += cycles - cyclesAt(time); }
    void setAtNextPulse(Tick cycles) { armed = cycles; }

    void setRate(double rate, double time) {
        const Tick cycles = cyclesAt(time);
        cyclesPerSecond = rate;
        set(cycles, time);
    }

    void advance(double time, bool hasPulses) {
        for (; nextPulse <= time; ++nextPulse) {
            if (!hasPulses) continue;
            if (armed) set(*std::exchange(armed, std::nullopt), nextPulse);
            latched = cyclesAt(nextPulse);
        }
    }

private:
    double cyclesPerSecond = 16e6, nextPulse = 1;
    Tick offset = 0, latched = 0;
    std::optional<Tick> armed;
};
