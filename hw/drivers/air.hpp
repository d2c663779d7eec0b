// The air and the boards in it, shared by all processes through the folder that TEFLOW_STANDINS names.
#pragma once

#include <atomic>
#include <complex>
#include <cstdint>
#include <mutex>
#include <string>
#include <vector>

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;
using Tick = long long;

enum Way { RX, TX };
constexpr double NEVER = 1e18;
constexpr double SETTLING = 100e-6;  // a receiver's filter looks so far ahead

// The air's time, in seconds. It follows the wall clock, but passes no board's hold.
double now();
double firstTransmission();  // when any board began to send, or NEVER
double wallTime();
void nap();

struct Front {
    double hertz, rate, gainDb;
};

struct Board {
    std::string kind, serial;
    int index = 0;
    double openSeconds = 0, ppm = 0, noiseDb = 0, dc = 0, pauseSeconds = 0;
    Tick pauseAt = 0;
    int upConverterDelay = 0;  // in samples
    bool hasPulses = false, hasReference = false, locks = false;
    std::vector<double> lossDb;  // from each board's transmitter
    double correctionPpm = 0;

    // What the host has read from or written to its driver, as SoapySDR.py tells it.
    std::atomic<Tick> hostMoved{0}, usbMoved{0};
    std::atomic<bool> tallied{false};

    bool claim();
    void release();
    Front &front(Way way) const;
    void tune(Way way, double hertz);
    void setRate(Way way, double rate);
    void setGain(Way way, double db);
    void note(Way way, const char *setting, double value) const;

    void hold(Way way, double time) const;
    Tick tick(Way way) const { return Tick(now() * front(way).rate); }
    double timeOf(Way way, Tick tick) const { return tick / front(way).rate; }

    void startStream();
    // Puts samples on the air at `wanted` or as soon after as can be, and gives their first tick.
    Tick send(Tick wanted, const Samples &samples);
    // Puts them there at `start`. The caller keeps the air from passing it meanwhile.
    void radiate(Tick start, const Samples &samples);
    void cancelUnsent();
    Tick sentUpTo = 0;
    Samples hear(Tick start, Tick count);
    // For a driver with a ring of its own: whether the next `count` samples are due, and the ring has room.
    bool mayDeliver(Tick start, Tick count);

    std::string path(const char *suffix) const;
    int airFile();

private:
    int claimed = -1, file = -1;
    std::once_flag opened;
    bool warm = false;
    Tick streamed = 0;
    uint64_t dice = 0;
};

std::vector<Board *> boards(const std::string &kind = "");

inline int quantise(float value, int half) {
    const float level = std::min<float>(half - 1, std::max<float>(-half, value * half));
    return int(level + half + 0.5f) - half;
}
