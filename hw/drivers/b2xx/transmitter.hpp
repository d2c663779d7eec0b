// The FPGA's transmit control and up-converter. Each packet's fate is worked out as it arrives.
#pragma once

#include "receiver.hpp"

class Transmitter {
public:
    enum Policy { NEXT_PACKET = 2, NEXT_BURST = 4 };  // how far it drops packets after a fault

    Transmitter(Board &board, const Timekeeper &clock) : board(board), clock(clock), upConverter(board.upConverterDelay) {}

    uint32_t policy = NEXT_PACKET;

    // When it runs dry, unless another packet comes.
    double dryAt() const { return state == SENDING ? board.timeOf(TX, end) : NEVER; }
    bool sendsUntimed() const { return state == SENDING && !timed; }

    // Gives the time at which the FIFO has room for the packet.
    double take(const Packet &packet, double time) {
        notice(time);
        eventStream = packet.replyStream();
        if (state == IDLE) begin(packet, time);
        if (state == DROPPING) {
            if (policy & NEXT_PACKET || (policy & NEXT_BURST && packet.endsBurst)) state = IDLE;
            return time;
        }
        // The up-converter moves only during a burst, so the last samples stay inside it until the next.
        Samples samples;
        for (uint32_t word : packet.payload) {
            upConverter.push_back(unpacked(word));
            samples.push_back(upConverter.front());
            upConverter.pop_front();
        }
        board.radiate(end, samples);
        end += samples.size();
        if (packet.endsBurst) state = IDLE, report(ACKNOWLEDGEMENT, end);
        return admit(samples.size());
    }

    // The next event whose time has come.
    std::optional<Packet> event(double time) {
        notice(time);
        if (events.empty() || board.timeOf(TX, events.front().tick) > time) return {};
        const Event due = events.front();
        events.pop_front();
        return Packet{true, false, 0, eventStream, clock.cyclesAt(board.timeOf(TX, due.tick)), {due.code, 0}};
    }

private:
    enum Code : uint32_t { ACKNOWLEDGEMENT = 1, UNDERFLOW = 2, TIME_ERROR = 8 };
    struct Event {
        Code code;
        Tick tick;
    };
    struct Held {
        size_t samples;
        Tick end;
    };

    void begin(const Packet &packet, double time) {
        const double rate = board.front(TX).rate;
        const Tick earliest = std::max(end, Tick(std::ceil(time * rate)));
        timed = packet.time.has_value();
        const Tick wanted = timed ? std::llround(clock.timeOf(*packet.time) * rate) : earliest;
        if (wanted < earliest) state = DROPPING, report(TIME_ERROR, earliest);
        else state = SENDING, end = wanted;
    }

    void notice(double time) {
        if (time > dryAt()) state = DROPPING, report(UNDERFLOW, end);
    }

    void report(Code code, Tick tick) { events.push_back({code, tick}); }

    double admit(size_t samples) {
        fifo.push_back({samples, end});
        for (fifoSamples += samples; fifoSamples > FIFO_SAMPLES; fifo.pop_front())
            fifoSamples -= fifo.front().samples, roomAt = fifo.front().end;
        return board.timeOf(TX, roomAt);
    }

    Board &board;
    const Timekeeper &clock;
    enum { IDLE, SENDING, DROPPING } state = IDLE;
    bool timed = false;
    Tick end = 0, roomAt = 0;  // in the air's samples
    uint32_t eventStream = 0;
    size_t fifoSamples = 0;
    std::deque<Held> fifo;
    std::deque<Event> events;
    std::deque<Sample> upConverter;
};
