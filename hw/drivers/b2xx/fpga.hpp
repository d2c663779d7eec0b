// The registers of the FPGA, which has one radio on a B200 and two on a B210. Only the first transmits here.
#pragma once

#include "transceiver.hpp"
#include "transmitter.hpp"

struct Radio {
    Radio(Board &board, const Timekeeper &clock, bool onSecondChain)
        : board(board), receiver(board, clock), onSecondChain(onSecondChain) {}

    Board &board;
    Receiver receiver;
    bool onSecondChain;  // of the transceiver
    uint32_t registers[256] = {};
    struct Told {
        Front front;
        double bandwidth;
    } told[2] = {};
};

class Fpga {
    Board &board;
    Timekeeper clock;

public:
    // A B210 has its radios wired to the transceiver's chains crosswise.
    Fpga(Board &board, Board *second) : board(board) {
        radios.emplace_back(board, clock, second != nullptr);
        if (second) radios.emplace_back(*second, clock, false);
    }

    std::deque<Radio> radios;
    Transmitter transmitter{board, clock};

    // A command writes one register, and its reply reads the one that READBACK has chosen.
    std::optional<Packet> obey(const Packet &command, double time) {
        constexpr uint32_t FIRST_RADIO = 0x10, SECOND_RADIO = 0x20, CORE = 0x40;
        const bool isCore = command.stream == CORE, isSecond = command.stream == SECOND_RADIO;
        if (!isCore && !isSecond && command.stream != FIRST_RADIO) return {};  // for a GPSDO, and none is fitted
        Radio &radio = radios.at(isSecond);
        const uint8_t address = command.payload.at(0);
        const uint32_t value = command.payload.at(1);
        clock.advance(time, board.hasPulses);
        isCore ? writeCore(address, value, time) : writeRadio(radio, address, value, time);
        const Words reading = halves(isCore ? readCore() : readRadio(radio.registers, time));
        return Packet{command.context, false, command.sequence, command.replyStream(), clock.cyclesAt(time), reading};
    }

private:
    static constexpr int READBACK = 32;
    enum CoreRegister { SPI_CONTROL = 9, SPI_DATA = 10, SYNC = 48 };
    enum RadioRegister {
        TEST = 21, CODEC_IDLE = 22, TX_POLICY = 64,
        RX_COMMAND = 96, RX_TIME_HIGH = 97, RX_TIME_LOW = 98, RX_PACKET_SAMPLES = 100, RX_STREAM = 101,
        TIME_HIGH = 128, TIME_LOW = 129, TIME_CONTROL = 130,
        RX_SHIFT = 144, RX_DECIMATION = 146, TX_SHIFT = 184, TX_INTERPOLATION = 186,
    };

    void writeCore(uint8_t address, uint32_t value, double time) {
        constexpr uint32_t SLAVES = 0xffffff, TRANSCEIVER = 1, SETS_TIME = 4;
        core[address] = value;
        if (address == SPI_DATA && (core[SPI_CONTROL] & SLAVES) == TRANSCEIVER) transact(value, time);
        if (address == SYNC && value & SETS_TIME) clock.set(wantedTime(radios[0].registers), time);
    }

    uint64_t readCore() const {
        enum { VERSION, SPI, STATUS, LOOPS };
        constexpr uint32_t SIGNATURE = 0xace0ba5e, MAJOR_VERSION = 16, NO_GPSDO = 0x83, BOTH_LOCKED = 3;
        switch (core[READBACK]) {
        case VERSION: return joined(SIGNATURE, MAJOR_VERSION << 16);
        case SPI: return spiReading;
        case STATUS: return joined(radios.size() << 8 | NO_GPSDO, board.hasReference);
        case LOOPS: return board.locks ? BOTH_LOCKED : 0;
        default: return 0;
        }
    }

    void writeRadio(Radio &radio, uint8_t address, uint32_t value, double time) {
        constexpr uint32_t AT_ONCE = 1u << 31, STOP = 1 << 28, SET_NOW = 1, SET_AT_PULSE = 2;
        Receiver &receiver = radio.receiver;
        uint32_t *registers = radio.registers;
        registers[address] = value;
        switch (address) {
        case TX_POLICY:
            if (&radio == &radios[0]) transmitter.policy = value;
            break;
        case RX_PACKET_SAMPLES: receiver.packetSamples = value; break;
        case RX_STREAM: receiver.stream = value, receiver.sequence = 0; break;
        case RX_SHIFT: case RX_DECIMATION: case TX_SHIFT: case TX_INTERPOLATION: tellAir(); break;
        case RX_TIME_LOW:  // the last word of a command
            if (registers[RX_COMMAND] & STOP) receiver.stop();
            else if (registers[RX_COMMAND] & AT_ONCE) receiver.start(time);
            else receiver.startAt(joined(registers[RX_TIME_HIGH], value), time);
            break;
        case TIME_CONTROL:
            if (value == SET_NOW) clock.set(wantedTime(registers), time);
            if (value == SET_AT_PULSE) clock.setAtNextPulse(wantedTime(registers));
        }
    }

    uint64_t readRadio(const uint32_t *registers, double time) const {
        enum { TESTED, TIME, LAST_PULSE, CODEC_LOOPBACK };
        switch (registers[READBACK]) {
        case TESTED: return registers[TEST];
        case TIME: return clock.cyclesAt(time);
        case LAST_PULSE: return clock.atLastPulse();
        case CODEC_LOOPBACK: return joined(registers[CODEC_IDLE], registers[CODEC_IDLE]);
        default: return 0;
        }
    }

    static Tick wantedTime(const uint32_t *registers) { return joined(registers[TIME_HIGH], registers[TIME_LOW]); }

    void transact(uint32_t word, double time) {
        constexpr uint32_t WRITES = 1u << 31;
        const int address = (word >> 16) % Transceiver::COUNT;
        const uint8_t value = word >> 8;
        if (!(word & WRITES)) {
            spiReading = transceiver.read(address);
            return;
        }
        transceiver.write(address, value);
        if (address == Transceiver::BASEBAND_DIVIDER && transceiver.masterClock()) clock.setRate(transceiver.masterClock(), time);
        if (address == Transceiver::CALIBRATE && value == Transceiver::TX_QUADRATURE) {
            for (Way way : {RX, TX}) board.note(way, "bandwidth_when_calibrated", transceiver.bandwidth(way));
            board.note(RX, "started_when_calibrated", radios[0].receiver.started);
        }
        tellAir();
    }

    void tellAir() {
        for (Radio &radio : radios) tellAir(radio);
    }

    void tellAir(Radio &radio) {
        Board &board = radio.board;
        for (Way way : {RX, TX}) {
            const uint32_t stages = radio.registers[way == RX ? RX_DECIMATION : TX_INTERPOLATION];
            const int factor = std::max(1u, stages & 0xff) << (stages >> 8 & 1) << (stages >> 9 & 1);  // a CIC, two half-bands
            const double shift = std::ldexp(int32_t(radio.registers[way == RX ? RX_SHIFT : TX_SHIFT]), -32) * clock.rate();
            const double oscillator = transceiver.oscillator(way), bandwidth = transceiver.bandwidth(way);
            const Front front{oscillator + (way == RX ? -shift : shift), clock.rate() / factor, transceiver.gainDb(way, radio.onSecondChain)};
            Radio::Told &old = radio.told[way];
            if (front.hertz != old.front.hertz) board.tune(way, front.hertz), board.note(way, "oscillator", oscillator);
            if (front.rate != old.front.rate) board.setRate(way, front.rate);
            if (front.gainDb != old.front.gainDb) board.setGain(way, front.gainDb);
            if (bandwidth != old.bandwidth) board.note(way, "bandwidth", bandwidth);
            old = {front, bandwidth};
        }
    }

    Transceiver transceiver;
    uint32_t core[256] = {}, spiReading = 0;
};
