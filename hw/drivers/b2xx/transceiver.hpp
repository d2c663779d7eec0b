// The AD9361's registers, as far as UHD's driver waits for them, and the settings that they stand for.
#pragma once

#include <array>
#include <cmath>

#include "../air.hpp"

class Transceiver {
public:
    enum Register {
        RX_FILTERS = 0x003, LO_DIVIDERS = 0x005, BASEBAND_DIVIDER = 0x00a, TEMPERATURE_STATUS = 0x00c,
        STATE_REQUEST = 0x014, CALIBRATE = 0x016, STATE = 0x017, PRODUCT = 0x037,
        BASEBAND_FRACTION = 0x041, BASEBAND_INTEGER = 0x044, BASEBAND_STATUS = 0x05e,
        TX1_ATTENUATION = 0x073, TX2_ATTENUATION = 0x075, TX_FILTER_DIVIDER = 0x0d6, RX1_GAIN = 0x109, RX2_GAIN = 0x10c,
        RX_FILTER_RESISTOR = 0x1e6, RX_FILTER_CAPACITOR_HIGH = 0x1eb, RX_FILTER_CAPACITOR_LOW = 0x1ec,
        RX_FILTER_MEGAHERTZ = 0x1fb, RX_FILTER_FRACTION = 0x1fc,
        RX_SYNTHESISER = 0x231, RX_PUMP_STATUS = 0x244, RX_LOCK_STATUS = 0x247,
        TX_SYNTHESISER = 0x271, TX_PUMP_STATUS = 0x284, TX_LOCK_STATUS = 0x287,
    };
    static constexpr int COUNT = 1024, TX_QUADRATURE = 0x10;  // the bit of CALIBRATE for leakage and image

    void write(int address, uint8_t value) { registers[address] = value; }

    // Every calibration ends at once, and every loop locks.
    uint8_t read(int address) const {
        constexpr uint8_t DONE = 0x80, VALID = 0x02, AD9361 = 0x0a, TYPICAL_CAPACITOR = 20;
        constexpr uint8_t ASKS_FOR_DUPLEX = 0x20, ASLEEP = 0, ALERT = 5, DUPLEX = 10;
        switch (address) {
        case BASEBAND_STATUS: case RX_PUMP_STATUS: case TX_PUMP_STATUS: return DONE;
        case TEMPERATURE_STATUS: case RX_LOCK_STATUS: case TX_LOCK_STATUS: return VALID;
        case RX_FILTER_CAPACITOR_HIGH: case RX_FILTER_CAPACITOR_LOW: return TYPICAL_CAPACITOR;
        case RX_FILTER_RESISTOR: return 1;
        case PRODUCT: return AD9361;
        case CALIBRATE: return 0;
        case STATE: return registers[STATE_REQUEST] & ASKS_FOR_DUPLEX ? DUPLEX : registers[STATE_REQUEST] ? ALERT : ASLEEP;
        default: return registers[address];
        }
    }

    // In whole hertz, so that boards which were asked for one rate have the same.
    double masterClock() const {
        const int filters = registers[RX_FILTERS];
        const int thirdStage = (filters >> 4 & 3) + 1, halfBands = (filters >> 3 & 1) + (filters >> 2 & 1);
        const int fir = std::max(1, (1 << (filters & 3)) / 2);
        return std::round(basebandLoop() / (1 << (registers[BASEBAND_DIVIDER] & 7)) / (thirdStage * fir << halfBands));
    }

    double oscillator(Way way) const {
        constexpr double REFERENCE = 80e6, MODULUS = 8388593;
        const int first = way == RX ? RX_SYNTHESISER : TX_SYNTHESISER;
        const int divider = 2 << (registers[LO_DIVIDERS] >> (way == RX ? 0 : 4) & 15);
        return REFERENCE * (littleEndian(first, 2) + littleEndian(first + 2, 3) / MODULUS) / divider;
    }

    // Its two chains share all else.
    double gainDb(Way way, bool secondChain) const {
        constexpr double MOST_TX_GAIN = 89.75, ATTENUATION_STEP = 0.25;
        if (way == RX) return registers[secondChain ? RX2_GAIN : RX1_GAIN];
        return MOST_TX_GAIN - ATTENUATION_STEP * littleEndian(secondChain ? TX2_ATTENUATION : TX1_ATTENUATION, 2);
    }

    // Of the analogue filter, on both sides of the oscillator.
    double bandwidth(Way way) const {
        constexpr double RX_STEP = 1e6 / 128, TX_TUNING_PER_HERTZ = 1.6 * 2 * M_PI / M_LN2;
        if (way == RX) return 2 * (1e6 * registers[RX_FILTER_MEGAHERTZ] + RX_STEP * registers[RX_FILTER_FRACTION]);
        return 2 * basebandLoop() / std::max(1, littleEndian(TX_FILTER_DIVIDER, 2) & 0x1ff) / TX_TUNING_PER_HERTZ;
    }

private:
    double basebandLoop() const {
        constexpr double REFERENCE = 40e6, MODULUS = 2088960;
        const uint8_t *fraction = &registers[BASEBAND_FRACTION];
        return REFERENCE * (registers[BASEBAND_INTEGER] + (fraction[0] << 16 | fraction[1] << 8 | fraction[2]) / MODULUS);
    }

    int littleEndian(int first, int count) const {
        return count ? registers[first] | littleEndian(first + 1, count - 1) << 8 : 0;
    }

    std::array<uint8_t, COUNT> registers{};
};
