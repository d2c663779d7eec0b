// What both directions share, and what each imitated driver does with a read.
#pragma once

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <random>
#include <utility>

#include "air.hpp"

struct Event {
    int code, flags;
    Tick tick;
};

// What one channel does to its samples.
struct Chain {
    double gainDb = 0, levelledAtDb = 0;  // the medium's levels hold at the gain that the stream was set up with
    bool filteredOut = false;             // the analogue filter does not reach from the oscillator to the signal

    void amplify(Sample *samples, Tick count) const {
        if (filteredOut) std::fill_n(samples, count, Sample());
        if (gainDb == levelledAtDb) return;
        const float factor = std::pow(10, (gainDb - levelledAtDb) / 20);
        for (Tick i = 0; i < count; ++i) samples[i] *= factor;
    }
};

class Direction {
public:
    Direction(Options &options, Air &air, int salt) : options(options), air(air), random(2 * options.seed + salt) {}

    bool open = false, active = false;
    Chain chains[MOST_CHANNELS];
    std::vector<size_t> channels;  // those of the stream
    bool awaitsMedium = false;     // why the last call timed out

    int status(Lock &lock, int &flags, long long &timeNs, long timeoutUs) {
        // An acknowledgement waits for the end of its burst, unless nothing moves the clock.
        const auto isDue = [&](const Event &event) {
            if (isVague(event)) return event.tick < air.now;
            return event.code || event.tick <= air.now || !(options.wall || air.receiving);
        };
        auto next = events.end();
        const auto found = [&] { return (next = std::find_if(events.begin(), events.end(), isDue)) != events.end(); };
        if (!air.wait(lock, timeoutUs, found)) return SOAPY_SDR_TIMEOUT;
        const Event event = *next;
        events.erase(next);
        flags = event.flags;
        timeNs = flags & SOAPY_SDR_HAS_TIME ? air.timeOf(isVague(event) ? lastPacket : event.tick) : 0;
        return event.code;
    }

protected:
    bool is(Like like) const { return options.like == like; }

    void post(int code, Tick tick, int flags = SOAPY_SDR_HAS_TIME) {
        if (events.size() == 1000) events.pop_front();
        events.push_back({code, flags, tick});
    }

    // The dice are thrown once a call succeeds, so that timeouts do not change the sizes.
    Tick portion(Tick asked, Tick mtu) const {
        const Tick most = std::min(asked, options.cutsToMtu ? mtu : MOST_PER_CALL);
        return options.partial && most ? 1 + Tick(dice % most) : most;
    }
    void throwDice() { dice = random(); }

    template <typename Condition> bool awaitMedium(Lock &lock, long timeoutUs, Condition condition, Tick soonest) {
        return !(awaitsMedium = !air.wait(lock, timeoutUs, condition, soonest));
    }

    int timeOut(Lock &lock, long timeoutUs) {
        air.wait(lock, timeoutUs, [] { return false; });
        return SOAPY_SDR_TIMEOUT;
    }

    int gone(Lock &lock, long timeoutUs) {
        return options.vanishesSilently || is(Like::Pluto) ? timeOut(lock, timeoutUs) : SOAPY_SDR_STREAM_ERROR;
    }

    void convert(Sample *samples, Tick count, bool wraps) const {
        const int half = 1 << (options.bits - 1);
        const float scale = is(Like::BladeRf) ? half : half - 1;
        const float top = wraps ? 1 << 22 : half - 1, bottom = wraps ? -top : -half;
        float *values = reinterpret_cast<float *>(samples);
        for (Tick i = 0; i < 2 * count; ++i) {
            const float level = values[i] * scale;
            const int code = int(std::min(top, std::max(bottom, level + std::copysign(0.5f, level))));
            values[i] = (((code + half) & (2 * half - 1)) - half) / scale;
        }
    }

    Options &options;
    Air &air;
    // A Lime hears of lateness with its next received packet, and stamps the report with the last one sent.
    bool reportsLatenessVaguely = false;
    Tick lastPacket = 0;

private:
    bool isVague(const Event &event) const { return reportsLatenessVaguely && event.code == SOAPY_SDR_TIME_ERROR; }

    std::deque<Event> events;
    std::mt19937_64 random;
    uint64_t dice = random();
};

class Receiver : public Direction {
public:
    Receiver(Options &options, Air &air) : Direction(options, air, 0) {}

    Tick mtu() const {
        if (!is(Like::Pluto) || options.stampsRx || options.given.count("mtu")) return options.mtu;
        return std::min(1LL << int(std::ceil(std::log2(air.rate / 60))), MOST_PER_CALL);
    }

    // How far a reader may fall behind. Zero stands for the drivers that hold more than the virtual radio does.
    Tick queue(Tick bladeRfBuffers) const {
        if (is(Like::Uhd)) return (options.receiveFrames / Tick(channels.size()) + UHD_FRAMES_ON_BOARD) * UHD_FRAME_SAMPLES;
        if (is(Like::BladeRf)) return bladeRfBuffers * BLADERF_BUFFER_SAMPLES / Tick(channels.size());
        return is(Like::Pluto) ? (options.stampsRx ? TIMESTAMPING_PLUTO_BUFFERS : IIO_BUFFERS) * mtu() : 0;
    }

    int activate(int flags, long long timeNs) {
        if (is(Like::HackRf)) flags = 0;
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (flags & ~SOAPY_SDR_HAS_TIME) return SOAPY_SDR_NOT_SUPPORTED;
        if (timed && (!options.timedTx || options.activation == "refuses_time")) return SOAPY_SDR_NOT_SUPPORTED;
        if (!timed && (options.activation == "needs_time" || isAlignedByTime()))
            throw std::runtime_error("this stream needs a start time to align its channels");
        // The medium cannot wait for this receiver's first sample, as a source on a bench does, so the wait comes first.
        if (isAlignedByTime() && !air.now && !air.hasTransmitter) air.epochNs = std::max(air.epochNs, timeNs);
        const Tick start = timed ? air.tickOf(timeNs) : air.now + options.startup;
        const bool isFirst = activations++ == 0;
        startedLate = start < air.now || (isFirst && options.activation == "late_start");
        active = air.receiving = !startedLate;
        if (active) air.forget(position = std::max(start, air.oldest));
        return 0;
    }

    void deactivate() { active = air.receiving = startedLate = false; }

    void deafUntil(Tick tick) { air.forget(position = std::max(position, tick)); }

    int read(Lock &lock, void *const *buffers, Tick asked, int &flags, long long &timeNs, long timeoutUs) {
        flags = 0, awaitsMedium = false;
        if (std::exchange(startedLate, false)) return is(Like::Uhd) ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_TIME_ERROR;
        if (!active) return is(Like::Pluto) ? 0 : timeOut(lock, timeoutUs);
        air.exchange();
        if (position >= options.vanishAt) air.vanish();
        if (air.vanished) return gone(lock, timeoutUs);
        if (const int code = passLosses(flags, timeNs)) return code;

        const Tick intoBuffer = is(Like::RtlSdr) || options.doubledTimestamps ? position % mtu() : 0;
        Tick count = std::min(portion(asked, mtu() - intoBuffer), untilLoss(options.lossesBetween));
        count = std::min(count, options.vanishAt - position);
        if (options.wall && air.rxQueue) count = std::min(count, air.rxQueue / 2);  // or the wait itself would overflow
        const Tick before = std::min(count, untilLoss(options.lossesInside));
        Tick hidden = before < count ? options.lossesInside.front().samples : 0;
        if (!(is(Like::Lime) || is(Like::Pluto)) || hidden > MOST_PER_CALL) count = before, hidden = 0;

        const Tick end = position + count + hidden;
        if (!options.wall) air.promise(end);
        const auto arrived = [&] { return air.heardUpTo() >= (air.ended() ? std::min(end, air.delivered()) : end); };
        if (!awaitMedium(lock, timeoutUs, arrived, end)) return SOAPY_SDR_TIMEOUT;
        if (air.oldest > position) return read(lock, buffers, asked, flags, timeNs, timeoutUs);
        if (air.delivered() < end) count = std::min(before, air.delivered() - position), hidden = 0;
        if (count <= 0) return asked ? timeOut(lock, timeoutUs) : 0;

        for (size_t channel : channels) {
            auto *out = static_cast<Sample *>(*buffers++);
            air.hear(channel, position, std::min(before, count), out);
            if (hidden) air.hear(channel, position + before + hidden, count - before, out + before);
            chains[channel].amplify(out, count);
            convert(out, count, false);
        }
        if (hidden) {
            options.lossesInside.pop_front();
            if (is(Like::Lime)) post(SOAPY_SDR_TIME_ERROR, position + before);
        }
        if (options.stampsRx) {
            flags = SOAPY_SDR_HAS_TIME;
            timeNs = air.timeOf(options.doubledTimestamps ? 2 * position - intoBuffer : position);
            if (is(Like::BladeRf) && channels.size() > 1) timeNs = air.timeOf(0);  // it streams those without metadata
            if (const auto stamp = due(options.badStamps, position)) timeNs = stamp->samples;
        }
        if (is(Like::RtlSdr) && intoBuffer + count < mtu()) flags |= SOAPY_SDR_MORE_FRAGMENTS;
        air.forget(position += count + hidden);
        air.advanceTo(position);
        while (const auto stall = due(options.readStalls, position)) standStill(stall->samples);
        throwDice();
        return int(count);
    }

private:
    bool isAlignedByTime() const { return is(Like::Uhd) && channels.size() > 1; }

    // What the queue has no room for meanwhile is lost. The wall clock sees to that by itself.
    void standStill(Tick samples) {
        air.advanceTo(air.now + samples);
        const Tick full = position + air.rxQueue;
        if (options.wall || !air.rxQueue || air.now <= full) return;
        Faults &losses = options.lossesInside;
        const auto later = std::find_if(losses.begin(), losses.end(), [&](Fault each) { return each.at > full; });
        losses.insert(later, {full, air.now - full});
    }

    Tick untilLoss(const Faults &losses) const { return losses.empty() ? NEVER : losses.front().at - position; }

    // Steps over what is lost here, and gives the code with which this driver says so, if it does.
    int passLosses(int &flags, long long &timeNs) {
        const Tick first = position;
        const bool wasSlow = air.oldest > position;
        bool inside = wasSlow;
        position = std::max(position, air.oldest);
        for (;;) {
            auto loss = due(options.lossesInside, position);
            inside |= loss.has_value();
            if (!loss && !(loss = due(options.lossesBetween, position))) break;
            position = std::max(position, loss->at + loss->samples);
        }
        if (position == first) return 0;
        if (isAlignedByTime()) position += Tick(UHD_RESTART_SECONDS * air.rate);
        air.forget(position);
        if (is(Like::Lime)) post(wasSlow ? SOAPY_SDR_OVERFLOW : SOAPY_SDR_TIME_ERROR, first);
        if (is(Like::Lime) || is(Like::Pluto) || (is(Like::BladeRf) && (!inside || channels.size() > 1))) return 0;
        if (options.timedTx) flags = SOAPY_SDR_HAS_TIME, timeNs = air.timeOf(first);
        if (is(Like::HackRf)) flags = SOAPY_SDR_END_ABRUPT;
        return SOAPY_SDR_OVERFLOW;
    }

    Tick position = 0;
    int activations = 0;
    bool startedLate = false;
};
