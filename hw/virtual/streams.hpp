// What each imitated driver does with a read and with a write.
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

class Direction {
public:
    Direction(Options &options, Air &air, int salt) : options(options), air(air), random(2 * options.seed + salt) {}

    bool open = false, active = false;

    int status(Lock &lock, int &flags, long long &timeNs, long timeoutUs) {
        // An acknowledgement waits for the end of its burst, unless nothing moves the clock.
        const auto isDue = [&](const Event &event) {
            return event.code || event.tick <= air.now || !(options.wall || air.receiving);
        };
        auto next = events.end();
        const auto found = [&] { return (next = std::find_if(events.begin(), events.end(), isDue)) != events.end(); };
        if (!air.wait(lock, timeoutUs, found)) return SOAPY_SDR_TIMEOUT;
        const Event event = *next;
        events.erase(next);
        flags = event.flags;
        timeNs = flags & SOAPY_SDR_HAS_TIME ? air.timeOf(event.tick) : 0;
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

private:
    std::deque<Event> events;
    std::mt19937_64 random;
    uint64_t dice = random();
};

class Receiver : public Direction {
public:
    Receiver(Options &options, Air &air) : Direction(options, air, 0) {}

    Tick mtu() const {
        if (!is(Like::Pluto) || options.given.count("mtu")) return options.mtu;
        return std::min(1LL << int(std::ceil(std::log2(air.rate / 60))), MOST_PER_CALL);
    }

    int activate(int flags, long long timeNs) {
        if (is(Like::HackRf)) flags = 0;
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (flags & ~SOAPY_SDR_HAS_TIME) return SOAPY_SDR_NOT_SUPPORTED;
        if (timed && (!options.timedTx || options.activation == "refuses_time")) return SOAPY_SDR_NOT_SUPPORTED;
        if (!timed && options.activation == "needs_time")
            throw std::runtime_error("this stream needs a start time to align its channels");
        const Tick start = timed ? air.tickOf(timeNs) : air.now + options.startup;
        const bool isFirst = activations++ == 0;
        startedLate = start < air.now || (isFirst && options.activation == "late_start");
        active = air.receiving = !startedLate;
        if (active) air.forget(position = std::max(start, air.oldest));
        return 0;
    }

    void deactivate() { active = air.receiving = startedLate = false; }

    void deafUntil(Tick tick) { air.forget(position = std::max(position, tick)); }

    int read(Lock &lock, Sample *out, Tick asked, int &flags, long long &timeNs, long timeoutUs) {
        flags = 0;
        if (std::exchange(startedLate, false)) return is(Like::Uhd) ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_TIME_ERROR;
        if (!active) return is(Like::Pluto) ? 0 : timeOut(lock, timeoutUs);
        air.exchange();
        if (position >= options.vanishAt) air.vanish();
        if (air.vanished) return gone(lock, timeoutUs);
        if (const int code = passLosses(flags, timeNs)) return code;

        const Tick intoBuffer = is(Like::RtlSdr) || options.doubledTimestamps ? position % mtu() : 0;
        Tick count = std::min(portion(asked, mtu() - intoBuffer), untilLoss(options.lossesBetween));
        count = std::min(count, options.vanishAt - position);
        const Tick before = std::min(count, untilLoss(options.lossesInside));
        Tick hidden = before < count ? options.lossesInside.front().samples : 0;
        if (!(is(Like::Lime) || is(Like::Pluto)) || hidden > MOST_PER_CALL) count = before, hidden = 0;

        const Tick end = position + count + hidden;
        if (!options.wall) air.promise(end);
        const auto arrived = [&] { return air.heardUpTo() >= (air.ended() ? std::min(end, air.delivered()) : end); };
        if (!air.wait(lock, timeoutUs, arrived)) return SOAPY_SDR_TIMEOUT;
        if (air.oldest > position) return read(lock, out, asked, flags, timeNs, timeoutUs);
        if (air.delivered() < end) count = std::min(before, air.delivered() - position), hidden = 0;
        if (count <= 0) return asked ? timeOut(lock, timeoutUs) : 0;

        air.hear(position, std::min(before, count), out);
        if (hidden) {
            air.hear(position + before + hidden, count - before, out + before);
            options.lossesInside.pop_front();
            if (is(Like::Lime)) post(SOAPY_SDR_TIME_ERROR, position + before);
        }
        convert(out, count, false);
        if (options.stampsRx) {
            flags = SOAPY_SDR_HAS_TIME;
            timeNs = air.timeOf(options.doubledTimestamps ? 2 * position - intoBuffer : position);
        }
        if (is(Like::RtlSdr) && intoBuffer + count < mtu()) flags |= SOAPY_SDR_MORE_FRAGMENTS;
        air.forget(position += count + hidden);
        air.advanceTo(position);
        while (const auto stall = due(options.readStalls, position)) air.advanceTo(air.now + stall->samples);
        throwDice();
        return int(count);
    }

private:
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
        air.forget(position);
        if (is(Like::Lime)) post(wasSlow ? SOAPY_SDR_OVERFLOW : SOAPY_SDR_TIME_ERROR, first);
        if (is(Like::Lime) || is(Like::Pluto) || (is(Like::BladeRf) && !inside)) return 0;
        if (options.timedTx) flags = SOAPY_SDR_HAS_TIME, timeNs = air.timeOf(first);
        if (is(Like::HackRf)) flags = SOAPY_SDR_END_ABRUPT;
        return SOAPY_SDR_OVERFLOW;
    }

    Tick position = 0;
    int activations = 0;
    bool startedLate = false;
};

class Transmitter : public Direction {
public:
    Transmitter(Options &options, Air &air) : Direction(options, air, 1) {}

    bool dropsLateBursts = false;  // UHD's underflow_policy=next_burst

    int activate(int flags) {
        if (flags && (is(Like::BladeRf) || is(Like::Pluto))) return SOAPY_SDR_NOT_SUPPORTED;
        active = true;
        readyAt = air.now + options.startup;
        return 0;
    }

    void deactivate() {
        active = inBurst = dropping = false;
        buffer.clear();
    }

    // A Lime's transmitter complains every 100 ms that it is idle.
    void noteIdleness() {
        if (!is(Like::Lime) || !active || air.now < std::max(scheduledEnd, complained) + Tick(air.rate / 10)) return;
        post(SOAPY_SDR_UNDERFLOW, complained = air.now);
    }

    int write(Lock &lock, const Sample *in, Tick asked, int &flags, long long timeNs, long timeoutUs) {
        const bool timed = options.timedTx && flags & SOAPY_SDR_HAS_TIME;
        if (!active || (!asked && is(Like::Uhd))) return timeOut(lock, timeoutUs);
        if (timed && is(Like::Lime) && timeNs <= 0) return SOAPY_SDR_TIME_ERROR;
        const auto hasRoom = [&] { return air.vanished || (air.hasCredit() && queued() <= air.fifo()); };
        if (!air.wait(lock, timeoutUs, hasRoom)) return SOAPY_SDR_TIMEOUT;
        if (air.vanished) return is(Like::Pluto) ? int(std::min(asked, 3LL)) : gone(lock, timeoutUs);
        const Tick stamp = timed ? air.tickOf(timeNs) : std::max(air.earliest, readyAt);
        if (timed && is(Like::BladeRf) && stamp < scheduledEnd) return SOAPY_SDR_TIME_ERROR;
        if (due(options.failedPushes, stamp)) return 3;
        while (const auto stall = due(options.writeStalls, stamp)) air.advanceTo(air.now + stall->samples);

        const Tick count = portion(asked, options.mtu);
        if (count < asked) flags &= ~SOAPY_SDR_END_BURST;
        buffer.insert(buffer.end(), in, in + count);
        convert(buffer.data() + buffer.size() - count, count, !is(Like::Uhd));
        if (options.timedTx) schedule(stamp, timed, flags & SOAPY_SDR_END_BURST);
        else pushWholeBuffers(flags & SOAPY_SDR_END_BURST && is(Like::Pluto));
        throwDice();
        return int(count);
    }

private:
    Tick queued() {
        while (!pending.empty() && (!options.wall || pending.front().end <= air.now))
            pendingSamples -= pending.front().samples, pending.pop_front();
        return pendingSamples;
    }

    void transmit(Kind kind, Tick tick, const Sample *samples, Tick count) {
        air.transmit(kind, tick, samples, count);
        pending.push_back({sentEnd = tick + count, count});
        pendingSamples += count;
    }

    void pushWholeBuffers(bool pads) {
        if (pads) buffer.resize(buffer.size() + padding(buffer.size()));
        const Tick count = buffer.size() - buffer.size() % options.mtu;
        if (!count) return;
        if (sentEnd && sentEnd < air.earliest) post(SOAPY_SDR_UNDERFLOW, sentEnd, 0);
        transmit(Kind::Stream, std::max(air.earliest, readyAt), buffer.data(), count);
        buffer.erase(buffer.begin(), buffer.begin() + count);
    }

    void schedule(Tick stamp, bool timed, bool ends) {
        const Tick count = buffer.size();
        if (!inBurst || (timed && stamp != scheduledEnd)) kind = timed ? Kind::Burst : Kind::Stream;
        if (!inBurst) burstStart = stamp;
        if (inBurst && !timed && sentEnd > burstStart && sentEnd < stamp && !is(Like::BladeRf))
            post(SOAPY_SDR_UNDERFLOW, sentEnd);

        Tick lost = dropping ? count : 0;
        bool injected = timed && due(options.timeErrors, stamp);
        while (lost < count && (std::exchange(injected, false) || (timed && isDropped(stamp + lost)))) {
            if (!is(Like::Lime) || air.receiving) post(SOAPY_SDR_TIME_ERROR, stamp + lost);
            dropping = dropsLateBursts;
            lost = dropping ? count : std::min(count, lost + options.mtu);
        }
        if (lost < count) {
            transmit(kind, std::max(stamp + lost, air.earliest), buffer.data() + lost, count - lost);
            if (kind == Kind::Burst) kind = Kind::More;
        }
        buffer.clear();
        scheduledEnd = stamp + count;
        inBurst = !ends;
        if (!ends) return;
        if (!is(Like::Lime) && !dropping) post(0, scheduledEnd, SOAPY_SDR_HAS_TIME | SOAPY_SDR_END_BURST);
        if (is(Like::BladeRf)) scheduledEnd += padding(scheduledEnd - burstStart);
        dropping = false;
    }

    // A bladeRF sends a late packet all the same, and says nothing.
    bool isDropped(Tick tick) const { return tick < air.earliest && !is(Like::BladeRf); }
    Tick padding(Tick length) const { return (options.mtu - length % options.mtu) % options.mtu; }

    std::vector<Sample> buffer;
    struct Write {
        Tick end, samples;
    };
    std::deque<Write> pending;  // those that the wall clock has not passed
    Tick pendingSamples = 0, readyAt = 0, burstStart = 0, scheduledEnd = 0, sentEnd = 0, complained = 0;
    Kind kind = Kind::Stream;
    bool inBurst = false, dropping = false;
};
