// The state of the stand-in for libbladeRF, with a bladeRF 2.0 micro.
#pragma once

#include <libbladeRF.h>

#include <deque>

#include "air.hpp"

struct bladerf {
    Board &board;
    bladerf_frequency hertz[2] = {2'400'000'000, 2'400'000'000};
    bladerf_bandwidth bandwidth[2] = {18'000'000, 18'000'000};
    bladerf_gain_mode gainMode = BLADERF_GAIN_DEFAULT;
    Tick lastReading[2] = {};

    size_t buffers[2] = {};
    Tick payload[2] = {};  // of one buffer, less its headers
    Tick heardUpTo = -1;   // negative until the first read starts the stream
    Tick lostFrom = -1, lostUpTo = -1;  // what a full ring had no room for
    double rxHold = NEVER;

    Samples filling;
    Tick fillingFrom = 0, nextStamp = 0;
    std::deque<Tick> inFlight;  // when each submitted buffer will have left
    bool inBurst = false, untimed = false;
};

inline Way wayOf(bladerf_channel channel) { return BLADERF_CHANNEL_IS_TX(channel) ? TX : RX; }
