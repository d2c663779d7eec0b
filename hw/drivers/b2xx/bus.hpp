// The transfers between UHD and one open board. They show how far the host has come, so the air can wait for it.
#pragma once

#include <libusb-1.0/libusb.h>

#include <algorithm>

#include "fpga.hpp"

enum Endpoint { SAMPLES_OUT = 0x02, COMMANDS_OUT = 0x04, SAMPLES_IN = 0x86, REPLIES_IN = 0x88 };

class Bus {
public:
    Bus(Board &board, Board *second) : board(board), fpga(board, second) {}

    void submit(libusb_transfer *transfer) {
        switch (transfer->endpoint) {
        case REPLIES_IN: awaitingReplies.push_back(transfer); break;
        case COMMANDS_OUT: command(transfer); break;
        case SAMPLES_OUT: send(transfer); break;
        case SAMPLES_IN:
            awaitingSamples.push_back(transfer);
            if (!unread.empty()) readUpTo = std::max(readUpTo, unread.front()), unread.pop_front();
        }
        passReplies();  // not from the event thread, as opening takes thousands of them in turn
        holdAir();
    }

    bool cancel(libusb_transfer *transfer) {
        const auto takeFrom = [&](auto &queue) {
            const auto place = std::find(queue.begin(), queue.end(), transfer);
            return place != queue.end() && (queue.erase(place), true);
        };
        if (!takeFrom(awaitingReplies) && !takeFrom(awaitingSamples) && !takeFrom(sending) && !takeFrom(done)) return false;
        transfer->actual_length = 0;
        finish(transfer, LIBUSB_TRANSFER_CANCELLED);
        return true;
    }

    // `sendFrames` is how many transfers of samples to the board UHD has allocated.
    void advance(size_t sendFrames) {
        const double time = now();
        while (const auto event = fpga.transmitter.event(time)) replies.push_back(*event);
        passReplies();
        do passSamples();
        while (countReceivers([&](Receiver &each) { return each.hear(time); }));
        for (; !sending.empty() && sending.front().roomAt <= time; sending.pop_front()) done.push_back(sending.front().transfer);
        sendsNoMore = sendFrames && sending.size() >= sendFrames;
        followPause(time);
        if (pause != DURING)
            for (; !done.empty(); done.pop_front()) finish(done.front());
        holdAir();
    }

private:
    struct Sending {
        libusb_transfer *transfer;
        double roomAt;
        bool operator==(const libusb_transfer *other) const { return transfer == other; }
    };

    static void finish(libusb_transfer *transfer, libusb_transfer_status status = LIBUSB_TRANSFER_COMPLETED) {
        transfer->status = status;
        transfer->callback(transfer);
    }

    template <typename Test> size_t countReceivers(Test test) {
        return std::count_if(fpga.radios.begin(), fpga.radios.end(), [&](Radio &radio) { return test(radio.receiver); });
    }

    // Two receivers keep step, so either tells where both are.
    Receiver &leader() { return (fpga.radios.back().receiver.started ? fpga.radios.back() : fpga.radios.front()).receiver; }

    // The radios share one endpoint, and their packets take turns. It is empty only if all are.
    std::deque<Receiver::Heard> &oldestFifo() {
        const auto age = [](const Radio &radio) { return radio.receiver.fifo.empty() ? NEVER : radio.receiver.fifo.front().end; };
        const auto isOlder = [&](const Radio &one, const Radio &other) { return age(one) < age(other); };
        return std::min_element(fpga.radios.begin(), fpga.radios.end(), isOlder)->receiver.fifo;
    }

    void command(libusb_transfer *transfer) {
        const double time = now();
        const bool wasRunning = leader().running;
        if (const auto reply = fpga.obey(Packet::parse(transfer->buffer), time)) replies.push_back(*reply);
        if (leader().running && !wasRunning) readUpTo = leader().position();
        transfer->actual_length = transfer->length;
        finish(transfer);
    }

    void send(libusb_transfer *transfer) {
        hold(TX, now());  // or a receiver might pass these samples while they are written
        transfer->actual_length = transfer->length;
        sending.push_back({transfer, fpga.transmitter.take(Packet::parse(transfer->buffer), now())});
    }

    void passReplies() {
        for (; !replies.empty() && !awaitingReplies.empty(); replies.pop_front(), awaitingReplies.pop_front()) {
            libusb_transfer *transfer = awaitingReplies.front();
            transfer->actual_length = replies.front().writeTo(transfer->buffer);
            finish(transfer);
        }
    }

    void passSamples() {
        for (; !oldestFifo().empty() && !awaitingSamples.empty(); awaitingSamples.pop_front()) {
            auto &fifo = oldestFifo();
            libusb_transfer *transfer = awaitingSamples.front();
            transfer->actual_length = fifo.front().packet.writeTo(transfer->buffer);
            done.push_back(transfer);
            unread.push_back(fifo.front().end);
            fifo.pop_front();
        }
    }

    // In a pause the kernel serves the transfers that it has, but the host hears of none. It begins once
    // the host has caught up, so that its effect does not depend on the machine.
    void followPause(double time) {
        const size_t streams = std::max<size_t>(1, countReceivers([](Receiver &each) { return each.started; }));
        const bool caughtUp = unread.size() <= streams && (sendsNoMore || !fpga.transmitter.sendsUntimed());
        if (pause == BEFORE && (time > pauseStart() || (time == pauseStart() && caughtUp))) pause = DURING;
        if (pause == DURING && time >= pauseStart() + board.pauseSeconds) pause = AFTER;
    }

    double pauseStart() const { return board.pauseSeconds ? firstTransmission() + board.timeOf(TX, board.pauseAt) : NEVER; }

    void holdAir() {
        constexpr int PACKETS_AHEAD = 3;  // a read may span two, and the next is being filled
        constexpr double LEAST_AHEAD = 0.004;
        double limits[2] = {NEVER, fpga.transmitter.dryAt()};
        if (leader().started)
            limits[RX] = readUpTo + std::max(LEAST_AHEAD, PACKETS_AHEAD * leader().packetSeconds()) + SETTLING;
        if (sendsNoMore && !sending.empty()) limits[RX] = std::max(limits[RX], sending.front().roomAt);  // it may not read till then
        for (Way way : {RX, TX}) {
            if (pause == BEFORE) limits[way] = std::min(limits[way], pauseStart());
            hold(way, pause == DURING ? pauseStart() + board.pauseSeconds : limits[way]);
        }
    }

    // Only a change, since the air drops the hold of a host that it has given up on.
    void hold(Way way, double time) {
        if (std::exchange(held[way], time) != time) board.hold(way, time);
    }

    Board &board;
    Fpga fpga;
    std::deque<Packet> replies;
    std::deque<libusb_transfer *> awaitingReplies, awaitingSamples, done;
    std::deque<Sending> sending;
    std::deque<double> unread;  // the ends of the packets whose transfers UHD has not given back
    double readUpTo = 0, held[2] = {NEVER, NEVER};
    bool sendsNoMore = false;
    enum { BEFORE, DURING, AFTER } pause = BEFORE;
};
