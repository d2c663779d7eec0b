// The device's clock and its traffic with the medium. Every method needs `mutex` held.
#pragma once

#include <poll.h>

#include <SoapySDR/Time.hpp>
#include <chrono>
#include <cmath>
#include <mutex>
#include <thread>

#include "options.hpp"

using Clock = std::chrono::steady_clock;
using Lock = std::unique_lock<std::mutex>;
using Seconds = std::chrono::duration<double>;

constexpr Tick MOST_PER_CALL = 1 << 17;
// Between the promises of a device that sends nothing. Each one wakes the medium.
constexpr Seconds SHORTEST_NAP{0.008}, LONGEST_NAP{0.02};
// The medium takes little longer over several bursts than over one. So on the wall clock, writes travel as one
// parcel, which leaves once it is this near its time or holds this many samples.
constexpr double NOTICE_SECONDS = 0.012;
constexpr Tick PARCEL = 1 << 16;
// A wall clock that has waited for the medium runs this share faster, until it has made up a second at most.
constexpr double CATCH_UP = 1.0 / 16, MOST_OWED_SECONDS = 1;

class Air {
public:
    explicit Air(const Options &options) : epochNs(options.epochNs), options(options) {}
    ~Air() {
        if (!ticker.joinable()) return;
        Lock lock(mutex);
        stopping = true;
        lock.unlock();
        ticker.join();
    }

    std::mutex mutex;
    double rate = 1e6;
    long long epochNs;
    bool receiving = false, hasReceiver = false, hasTransmitter = false, started = false, vanished = false;
    Tick now = 0;
    Tick earliest = 0;  // the first tick that a write can still have
    Tick oldest = 0;    // the first received tick that is still kept

    long long timeOf(Tick tick) const { return SoapySDR::ticksToTimeNs(epoch() + tick, rate); }
    Tick tickOf(long long timeNs) const { return SoapySDR::timeNsToTicks(timeNs, rate) - epoch(); }
    Tick lead() const { return options.lead >= 0 ? options.lead : options.wall ? Tick(rate * 0.002) : 300; }
    Tick fifo() const { return std::max(Tick(rate * 0.1), 4 * MOST_PER_CALL); }
    Tick rxQueue = 0;  // how far a reader may fall behind, if the imitated driver does not hold a whole fifo

    // Not before the first stream, so that a probe leaves the medium alone.
    void connect() {
        if (!tx && !options.tx.empty()) tx.emplace(options.tx), tx->send(Kind::Promise, 0);
        if (!rx && !options.rx.empty()) rx.emplace(options.rx), exchange();
    }

    void startClock() {
        started = true;
        if (!options.wall || ticker.joinable()) return;
        lastTicked = Clock::now();
        ticker = std::thread([this] {
            for (Lock lock(mutex); !stopping; lock.lock()) {
                exchange();
                // The medium needs no news of the time for which it has samples or a promise.
                const Seconds nap = tx && tx->answered ? until(std::min(told - lead() / 2, parcelDue)) : LONGEST_NAP;
                lock.unlock();
                std::this_thread::sleep_for(std::clamp(nap, SHORTEST_NAP, LONGEST_NAP));
            }
        });
        exchange();
    }

    void exchange() {
        if (vanished) return;
        takeMessages();
        if (ticker.joinable()) followWallClock();
        if (now >= parcelDue) send(Kind::Promise, told, nullptr, 0);
        if (!hasReceiver) forget(earliest);
        const Tick credit = forgotten + 2 * std::max(fifo(), rxQueue);
        if (rx && credit >= granted + MOST_PER_CALL) rx->send(Kind::Credit, granted = credit);
        // On the wall clock there is always news, and each message wakes the medium.
        const Tick enough = now < limit() ? Tick(SHORTEST_NAP.count() * rate) - lead() : 0;
        if (!options.wall || earliest - told >= std::max(enough, lead() / 2)) fillUpTo(earliest);
    }

    // Whether `condition` came true in time, which it cannot before the tick `soonest`. The lock is free meanwhile.
    template <typename Condition> bool wait(Lock &lock, long timeoutUs, Condition condition, Tick soonest = 0) {
        const auto deadline = Clock::now() + std::chrono::microseconds(timeoutUs);
        for (exchange(); !condition(); exchange()) {
            const Seconds left = deadline - Clock::now();
            if (left <= left.zero()) return false;
            // A clock that stands still waits for a message, and one that runs waits for its time.
            if (ticker.joinable() && now < soonest && now < limit() && !vanished && !ended()) {
                const Seconds nap = std::min(left, until(std::min(soonest, limit())));
                lock.unlock();
                std::this_thread::sleep_for(nap);
                lock.lock();
                continue;
            }
            if (!vanished && ((tx && tx->readable()) || (rx && rx->readable()))) continue;
            pollfd links[] = {{tx && !vanished ? tx->descriptor() : -1, POLLIN, 0},
                              {rx && !vanished ? rx->descriptor() : -1, POLLIN, 0}};
            lock.unlock();
            // Briefly, since another thread may take the event that would wake this one.
            if (left < std::chrono::milliseconds(1)) std::this_thread::sleep_for(left);
            else poll(links, 2, 1);
            lock.lock();
        }
        return true;
    }

    void promise(Tick tick) { earliest = std::max(earliest, tick + lead()); }

    void advanceTo(Tick tick) {
        now = std::max(now, tick);
        promise(now);
    }

    void vanish() {
        fillUpTo(earliest);
        vanished = true;
        if (tx) tx->close();
        if (rx) rx->close();
    }

    // Receiving.

    Tick heardUpTo() const { return options.wall ? std::min(now, delivered()) : delivered(); }
    // Time does not start before the transmitter's link is up, or the first bursts would be late.
    Tick delivered() const { return hasTransmitter && tx && !tx->answered ? 0 : rx ? horizon : NEVER; }
    bool ended() const { return rx && rx->closedByMedium; }

    // A channel that the medium does not feed is silent.
    void hear(size_t channel, Tick start, Tick count, Sample *out) const {
        std::fill_n(out, count, Sample());
        for (const Message &chunk : heard) {
            const Tick from = std::max(start, chunk.number), to = std::min(start + count, chunk.end());
            if (chunk.number >= start + count) break;
            const size_t stride = chunk.channels();
            if (from >= to || channel >= stride) continue;
            const Sample *in = &chunk.samples[(from - chunk.number) * stride + channel];
            if (stride == 1) std::copy_n(in, to - from, out + (from - start));
            else for (Tick i = 0; i < to - from; ++i) out[from - start + i] = in[i * stride];
        }
    }

    void forget(Tick before) {
        oldest = std::max(oldest, before);
        for (; !heard.empty() && heard.front().end() <= oldest; heard.pop_front())
            forgotten += heard.front().length();
    }

    // Transmitting.

    // The medium may be waiting for a duplex device to read on, so such a device may overdraw.
    bool hasCredit() const {
        return !tx || tx->closedByMedium || (tx->answered && sent < allowed + (receiving ? 32 * MOST_PER_CALL : 0));
    }

    void transmit(Kind kind, Tick tick, const Sample *samples, Tick count) {
        const Tick kept = std::clamp(options.vanishAt - tick, 0LL, count);
        if (kept) {
            if (held != Sample()) fillUpTo(tick);
            send(kind, tick, samples, kept);
            if (options.holdsLastSample) held = samples[kept - 1];
        }
        earliest = std::max(earliest, tick + count);
        if (kept < count && !receiving) vanish();
    }

private:
    Tick epoch() const { return SoapySDR::timeNsToTicks(epochNs, rate); }

    void takeMessages() {
        while (auto message = tx ? tx->receive() : std::nullopt)
            if (message->kind == Kind::Credit) allowed = message->number;
        while (auto message = rx ? rx->receive() : std::nullopt) {
            if (message->kind == Kind::Close) rx->close();
            horizon = std::max(horizon, message->end());
            if (!message->samples.empty()) heard.push_back(std::move(*message));
        }
        forget(oldest);
    }

    // Time stands still while the medium is behind, which keeps all of its devices in step.
    Tick limit() const { return receiving ? delivered() : hasCredit() ? NEVER : now; }

    Seconds until(Tick tick) const { return Seconds((tick - now) / (rate * (1 + (owed > 0) * CATCH_UP))); }

    void followWallClock() {
        const auto time = Clock::now();
        const double elapsed = Seconds(time - lastTicked).count() * rate, repaid = std::min(owed, elapsed * CATCH_UP);
        lastTicked = time;
        fraction += elapsed + repaid;
        const Tick passed = Tick(fraction), step = std::clamp(limit() - now, 0LL, passed);
        fraction -= passed;
        // Until it has passed the first promises it waits for the other devices to start, and is not behind them.
        if (now > 2 * lead() + options.latency) owed = std::min(owed - repaid + passed - step, MOST_OWED_SECONDS * rate);
        advanceTo(now + step);
        if (!receiving || now - oldest > (rxQueue ? rxQueue : fifo())) forget(now);
        if (now >= options.vanishAt + (receiving ? fifo() : 0)) vanish();
    }

    void send(Kind kind, Tick tick, const Sample *samples, Tick count) {
        if (parcelDue == NEVER) parcelDue = told - Tick(NOTICE_SECONDS * rate), parcelStart = sent;
        const bool waits = ticker.joinable() && now < parcelDue && sent + count - parcelStart < PARCEL;
        if (tx && !tx->closedByMedium) tx->send(kind, tick + options.latency, samples, count, waits);
        if (!waits) parcelDue = NEVER;
        sent += count;
        told = tick + count;
    }

    // With silence, or with the value that the converter holds.
    void fillUpTo(Tick tick) {
        if (tick <= told || !tx || !tx->answered) return;
        if (held != Sample()) {
            const std::vector<Sample> level(std::min(tick - told, 8 * MOST_PER_CALL), held);
            send(Kind::More, told, level.data(), level.size());
        }
        if (tick > told) send(Kind::Promise, tick, nullptr, 0);
    }

    const Options &options;
    std::optional<Link> tx, rx;
    std::deque<Message> heard;
    Tick horizon = 0, forgotten = 0, granted = 0;
    Tick told = 0, sent = 0, allowed = 0;
    Tick parcelDue = NEVER, parcelStart = 0;
    Sample held;
    std::thread ticker;
    Clock::time_point lastTicked;
    double fraction = 0, owed = 0;
    bool stopping = false;
};
