// The FPGA's receive control. It packs what the board hears, and stops when its FIFO is full until UHD restarts it.
#pragma once

#include <deque>

#include "packet.hpp"
#include "timekeeper.hpp"

constexpr size_t FIFO_SAMPLES = 28672;  // each way: the FPGA's, and a guess at the USB controller's

class Receiver {
public:
    struct Heard {
        Packet packet;
        double end;  // in the air's time
    };

    Receiver(Board &board, const Timekeeper &clock) : board(board), clock(clock) {}

    bool started = false;  // until the host stops it
    bool running = false;  // until then, or an overrun
    Tick packetSamples = 0;
    uint32_t stream = 0, sequence = 0;
    std::deque<Heard> fifo;

    void start(double time) { started = running = true, next = Tick(std::ceil(time * board.front(RX).rate)); }
    void startAt(Tick cycles, double time) {
        if (clock.timeOf(cycles) >= time) return start(clock.timeOf(cycles));
        fifo.push_back({Packet{true, false, sequence, stream, clock.cyclesAt(time), {LATE_COMMAND, 0}}, time});
    }
    void stop() { started = running = false; }
    double position() const { return board.timeOf(RX, next); }
    double packetSeconds() const { return board.timeOf(RX, packetSamples); }

    // Adds the next packet to the FIFO, if it is due.
    bool hear(double time) {
        const double end = board.timeOf(RX, next + packetSamples);
        if (!running || time < end + SETTLING) return false;
        Packet packet{false, false, sequence, stream, clock.cyclesAt(board.timeOf(RX, next))};
        if (fifo.size() * packetSamples >= FIFO_SAMPLES) {
            packet.context = true, packet.payload = {OVERRUN, 0};
            running = false;
        } else {
            for (Sample sample : board.hear(next, packetSamples)) packet.payload.push_back(packed(sample));
            next += packetSamples, ++sequence;
        }
        fifo.push_back({std::move(packet), end});
        return true;
    }

private:
    enum Code : uint32_t { LATE_COMMAND = 2, OVERRUN = 8 };

    Board &board;
    const Timekeeper &clock;
    Tick next = 0;
};
