// What each imitated driver does with a write.
#pragma once

#include "streams.hpp"

class Transmitter : public Direction {
public:
    Transmitter(Options &options, Air &air) : Direction(options, air, 1) { reportsLatenessVaguely = is(Like::Lime); }

    bool dropsLateBursts = false;  // UHD's underflow_policy=next_burst

    int activate(int flags) {
        if (flags && (is(Like::BladeRf) || is(Like::Pluto))) return SOAPY_SDR_NOT_SUPPORTED;
        active = true;
        readyAt = air.now + options.startup;
        if (is(Like::HackRf)) post(SOAPY_SDR_UNDERFLOW, air.now, 0);  // it fills its first transfers from an empty ring
        return 0;
    }

    void deactivate() {
        active = inBurst = dropping = wedged = false;
        buffer.clear();
        timedBuffers.clear();
    }

    // A Lime's transmitter complains every 100 ms that it is idle.
    void noteIdleness() {
        if (!is(Like::Lime) || !active || air.now < std::max(scheduledEnd, complained) + Tick(air.rate / 10)) return;
        post(SOAPY_SDR_UNDERFLOW, complained = air.now);
    }

    int write(Lock &lock, const Sample *in, Tick asked, int &flags, long long timeNs, long timeoutUs) {
        // A timestamping Pluto takes the time whether or not it is flagged.
        const bool timed = options.timedTx && (flags & SOAPY_SDR_HAS_TIME || is(Like::Pluto));
        awaitsMedium = false;
        if (!active || (!asked && is(Like::Uhd))) return timeOut(lock, timeoutUs);
        if (timed && is(Like::Lime) && timeNs <= 0) return SOAPY_SDR_TIME_ERROR;
        const auto hasRoom = [&] { return air.vanished || (air.hasCredit() && !isFull()); };
        if (wedged) return SOAPY_SDR_STREAM_ERROR;
        // On the reader's clock no time passes in this wait, so it spoils nothing.
        const Tick roomAt = isFull() ? pending.front().end : 0;
        if (!awaitMedium(lock, timeoutUs, hasRoom, roomAt)) return options.wall ? spoil() : SOAPY_SDR_TIMEOUT;
        if (timed && !awaitTimedBuffer(lock, timeoutUs)) return spoil();
        if (air.vanished) return is(Like::Pluto) ? int(std::min(asked, 3LL)) : gone(lock, timeoutUs);
        Tick stamp = timed ? air.tickOf(timeNs) : std::max(air.earliest, readyAt);
        if (timed && is(Like::BladeRf) && stamp < scheduledEnd) return SOAPY_SDR_TIME_ERROR;
        if (due(options.failedPushes, stamp)) return 3;
        const Tick called = air.now;
        while (const auto stall = due(options.writeStalls, stamp)) air.advanceTo(std::max(air.now, timed ? 0 : stamp) + stall->samples);
        const bool outlasted = is(Like::BladeRf) && !timed && (air.now - std::max(called, stamp)) * 1e6 > timeoutUs * air.rate;
        if (!timed) stamp = std::max(stamp, air.earliest);

        const Tick count = portion(asked, options.mtu);
        if (count < asked) flags &= ~SOAPY_SDR_END_BURST;
        buffer.insert(buffer.end(), in, in + count);
        convert(buffer.data() + buffer.size() - count, count, !is(Like::Uhd));
        chains[0].amplify(buffer.data() + buffer.size() - count, count);
        if (flags & SOAPY_SDR_END_BURST) std::fill(buffer.end() - std::min(count, options.cutTail), buffer.end(), Sample());
        if (options.timedTx) schedule(stamp, timed, flags & SOAPY_SDR_END_BURST);
        else pushWholeBuffers(flags & SOAPY_SDR_END_BURST && is(Like::Pluto));
        throwDice();
        return outlasted ? SOAPY_SDR_TIMEOUT : int(count);  // libbladeRF keeps what it had copied
    }

private:
    // libbladeRF begins a burst before it waits, and its module then tries to begin it again.
    int spoil() {
        wedged = is(Like::BladeRf) && !inBurst;
        return SOAPY_SDR_TIMEOUT;
    }

    // Each buffer of a bladeRF or a Pluto stays taken until its time has come.
    bool awaitTimedBuffer(Lock &lock, long timeoutUs) {
        const auto isFree = [&] {
            while (!timedBuffers.empty() && timedBuffers.front() <= air.now) timedBuffers.pop_front();
            return Tick(timedBuffers.size()) < (is(Like::Pluto) ? TIMESTAMPING_PLUTO_BUFFERS : BLADERF_BUFFERS);
        };
        if (isFree()) return true;
        if (options.wall) return air.wait(lock, timeoutUs, isFree);
        air.advanceTo(std::min(timedBuffers.front(), air.now + Tick(1e-6 * timeoutUs * air.rate)));
        return isFree();
    }

    // A USRP's packet takes a whole frame, however short it is.
    Tick space(Tick samples) const {
        return is(Like::Uhd) ? (samples + UHD_FRAME_SAMPLES - 1) / UHD_FRAME_SAMPLES * UHD_FRAME_SAMPLES : samples;
    }

    bool isFull() {
        while (!pending.empty() && (!options.wall || pending.front().end <= air.now))
            pendingSamples -= pending.front().samples, pending.pop_front();
        return pendingSamples >= (is(Like::Uhd) ? (options.sendFrames + UHD_FRAMES_ON_BOARD) * UHD_FRAME_SAMPLES : air.fifo());
    }

    void transmit(Kind kind, Tick tick, const Sample *samples, Tick count) {
        air.transmit(kind, tick, samples, count);
        pending.push_back({sentEnd = tick + count, space(count)});
        pendingSamples += space(count);
    }

    void pushWholeBuffers(bool pads) {
        if (pads) buffer.resize(buffer.size() + padding(buffer.size()));
        // libhackrf has four buffers in flight, and cancels them when it stops.
        const Tick count = (Tick(buffer.size()) / options.mtu - 4 * is(Like::HackRf)) * options.mtu;
        if (count <= 0) return;
        if (sentEnd && sentEnd < air.earliest) post(SOAPY_SDR_UNDERFLOW, sentEnd, 0);
        transmit(Kind::Stream, std::max(air.earliest, readyAt), buffer.data(), count);
        buffer.erase(buffer.begin(), buffer.begin() + count);
    }

    void schedule(Tick stamp, bool timed, bool ends) {
        const Tick count = buffer.size();
        if (!inBurst || (timed && stamp != scheduledEnd)) kind = timed ? Kind::Burst : Kind::Stream;
        if (!inBurst) burstStart = stamp;
        const bool ranDry = inBurst && !timed && !dropping && sentEnd == scheduledEnd && sentEnd < stamp && !is(Like::BladeRf);
        if (ranDry) post(SOAPY_SDR_UNDERFLOW, sentEnd);
        // A USRP that has run dry discards the next packet, or under next_burst all until the burst ends.
        dropping |= ranDry && dropsLateBursts;

        Tick lost = dropping ? count : ranDry && is(Like::Uhd) ? std::min(count, options.mtu) : 0;
        bool injected = timed && due(options.timeErrors, stamp);
        while (lost < count && (std::exchange(injected, false) || (timed && isDropped(stamp + lost)))) {
            if (!is(Like::Lime) || air.receiving) post(SOAPY_SDR_TIME_ERROR, is(Like::Lime) ? air.now : stamp + lost);
            dropping = dropsLateBursts;
            lost = dropping ? count : std::min(count, lost + options.mtu);
        }
        if (lost < count) {
            transmit(kind, std::max(stamp + lost, air.earliest), buffer.data() + lost, count - lost);
            if (kind == Kind::Burst) kind = Kind::More;
        }
        buffer.clear();
        scheduledEnd = stamp + count;
        lastPacket = stamp + (count - 1) / options.mtu * options.mtu;
        if (timed && hasWholeBuffers()) timedBuffers.push_back(scheduledEnd);
        inBurst = !ends;
        if (!ends) return;
        if (!is(Like::Lime) && !dropping) post(0, scheduledEnd, SOAPY_SDR_HAS_TIME | SOAPY_SDR_END_BURST);
        if (hasWholeBuffers()) scheduledEnd += padding(scheduledEnd - burstStart);
        if (is(Like::Pluto)) paddedUpTo = scheduledEnd;
        dropping = false;
    }

    // A bladeRF sends a late packet all the same, and says nothing.
    bool isDropped(Tick tick) const { return tick < std::max(air.earliest, paddedUpTo) && !is(Like::BladeRf); }
    bool hasWholeBuffers() const { return is(Like::BladeRf) || is(Like::Pluto); }
    Tick padding(Tick length) const { return (options.mtu - length % options.mtu) % options.mtu; }

    std::vector<Sample> buffer;
    struct Write {
        Tick end, samples;
    };
    std::deque<Write> pending;  // those that the wall clock has not passed
    std::deque<Tick> timedBuffers;
    Tick pendingSamples = 0, readyAt = 0, burstStart = 0, scheduledEnd = 0, sentEnd = 0, complained = 0, paddedUpTo = 0;
    Kind kind = Kind::Stream;
    bool inBurst = false, dropping = false, wedged = false;
};
