// The device arguments: which driver to imitate, and which faults to inject. See teflow/radio/virtual.py.
#pragma once

#include <SoapySDR/Types.hpp>
#include <algorithm>
#include <cstdio>
#include <deque>
#include <sstream>

#include "link.hpp"

constexpr Tick NEVER = 1LL << 61;
constexpr size_t MOST_CHANNELS = 4;

// The drivers' own queues.
constexpr Tick UHD_FRAMES = 16, UHD_FRAME_SAMPLES = 2040, UHD_FRAMES_ON_BOARD = 14;
constexpr Tick BLADERF_BUFFERS = 32, BLADERF_BUFFER_SAMPLES = 4096, IIO_BUFFERS = 4, TIMESTAMPING_PLUTO_BUFFERS = 16;
constexpr double UHD_RESTART_SECONDS = 0.01;  // after an overflow it stops all channels, and starts them so far ahead

enum class Like { Uhd, Lime, BladeRf, HackRf, Pluto, RtlSdr };

struct Personality {
    const char *key;
    Like like;
    bool stampsRx, timedTx, fullDuplex, cutsToMtu;
    Tick mtu;
    int bits;
    double minRate, maxRate, minHertz, maxHertz, maxGain;
};

constexpr Personality PERSONALITIES[] = {
    {"uhd", Like::Uhd, true, true, true, false, 2040, 12, 62.5e3, 61.44e6, 70e6, 6e9, 89.75},
    {"lime", Like::Lime, true, true, true, false, 1020, 12, 100e3, 61.44e6, 100e3, 3.8e9, 64},
    {"bladerf", Like::BladeRf, true, true, true, true, 4096, 12, 520834, 61.44e6, 47e6, 6e9, 66},
    {"hackrf", Like::HackRf, false, false, false, true, 131072, 8, 1e6, 20e6, 1e6, 6e9, 61},
    {"plutosdr", Like::Pluto, false, false, true, true, 4096, 12, 65105, 61.44e6, 70e6, 6e9, 89},
    {"rtlsdr", Like::RtlSdr, true, false, false, true, 131072, 8, 225001, 3.2e6, 24e6, 1.764e9, 49.6},
};

struct Fault {
    Tick at = 0, samples = 0;
};
using Faults = std::deque<Fault>;

// Takes the next fault, if its place has come.
inline std::optional<Fault> due(Faults &faults, Tick tick) {
    if (faults.empty() || faults.front().at > tick) return {};
    const Fault fault = faults.front();
    faults.pop_front();
    return fault;
}

struct Options : Personality {
    explicit Options(const SoapySDR::Kwargs &arguments) : given(arguments) {
        const auto name = text("like", "uhd");
        const auto *found = std::find_if(std::begin(PERSONALITIES), std::end(PERSONALITIES),
                                         [&](const Personality &each) { return name == each.key; });
        if (found == std::end(PERSONALITIES)) throw std::invalid_argument("no virtual radio is like " + name);
        static_cast<Personality &>(*this) = *found;
        if (const Tick every = like == Like::Pluto ? number("timestamp_every") : 0) {
            if (!number("direct")) throw std::invalid_argument("timestamp_every needs direct=1");
            stampsRx = timedTx = true, mtu = every;
        }
        if (rxChannels < 1 || rxChannels > MOST_CHANNELS)
            throw std::invalid_argument("rx_channels must be from 1 to " + std::to_string(MOST_CHANNELS));
        mtu = std::clamp(number("mtu", mtu), 1LL, 1LL << 17);
        bits = int(std::clamp(number("bits", bits), 2LL, 20LL));
        clockLag = number("clock_lag", like == Like::Lime ? mtu : 0);
    }

    const SoapySDR::Kwargs given;
    const std::string tx = text("tx"), rx = text("rx"), activation = text("activation");
    const bool wall = text("clock") == "wall", partial = number("partial");
    const bool doubledTimestamps = number("doubled_timestamps"), holdsLastSample = number("holds_last_sample");
    const bool vanishesSilently = number("vanishes_silently");
    const Tick epochNs = number("epoch_ns"), latency = number("latency"), lead = number("lead", -1);
    const Tick startup = number("startup"), vanishAt = number("vanish_at", NEVER), seed = number("seed");
    const size_t rxChannels = number("rx_channels", 1);
    const double coercedRate = parsed("coerced_rate", 0.0), masterClock = parsed("master_clock_rate", 0.0);
    const Tick cutTail = number("cut_tail"), referenceLostAt = number("reference_lost_at", NEVER);
    const bool hasPulses = number("has_pulses", 1), locks = number("locks", 1);
    const Tick receiveFrames = number("num_recv_frames", UHD_FRAMES), sendFrames = number("num_send_frames", UHD_FRAMES);
    Tick clockLag = 0;
    Faults lossesBetween = faults("overflows", 0), lossesInside = faults("overflows", 1);
    Faults writeStalls = faults("stalls", 0), readStalls = faults("stalls", 1);
    Faults timeErrors = faults("time_errors", 0), failedPushes = faults("failed_pushes", 0);
    Faults badStamps = faults("bad_stamps", 0);  // their `samples` are the nanoseconds given

private:
    std::string text(const std::string &name, const std::string &otherwise = "") const {
        return given.count(name) ? given.at(name) : otherwise;
    }

    template <typename Number> Number parsed(const std::string &name, Number value) const {
        std::istringstream stream(text(name));
        if (given.count(name) && (!(stream >> value) || !stream.eof() || value < 0))
            throw std::invalid_argument(name + " must be a number from 0 up, not " + text(name));
        return value;
    }

    Tick number(const std::string &name, Tick otherwise = 0) const { return parsed(name, otherwise); }

    // Those of one variant, from a list like "at:samples:variant;at:samples:variant".
    Faults faults(const std::string &name, int wanted) const {
        Faults list;
        std::istringstream stream(text(name));
        for (std::string item; std::getline(stream, item, ';');) {
            Fault fault;
            int variant = 0;
            if (std::sscanf(item.c_str(), "%lld:%lld:%d", &fault.at, &fault.samples, &variant) < 1 ||
                (fault.samples < 0 && name != "bad_stamps"))
                throw std::invalid_argument(name + " cannot hold " + item);
            if (variant == wanted) list.push_back(fault);
        }
        std::stable_sort(list.begin(), list.end(), [](Fault a, Fault b) { return a.at < b.at; });
        return list;
    }
};
