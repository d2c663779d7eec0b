// CHDR, the format of all that passes between UHD and the FPGA.
#pragma once

#include <optional>

#include "../air.hpp"

using Words = std::vector<uint32_t>;

inline uint64_t joined(uint32_t high, uint32_t low) { return uint64_t(high) << 32 | low; }
inline Words halves(uint64_t value) { return {uint32_t(value >> 32), uint32_t(value)}; }

struct Packet {
    static constexpr uint32_t CONTEXT = 1u << 31, HAS_TIME = 1 << 29, END_OF_BURST = 1 << 28;
    static constexpr uint32_t SEQUENCE_MASK = 0xfff, LENGTH_MASK = 0xffff;
    static constexpr int SEQUENCE_SHIFT = 16;

    bool context = false;  // a command, a reply or an event, and not samples
    bool endsBurst = false;
    uint32_t sequence = 0, stream = 0;
    std::optional<Tick> time;  // in cycles of the master clock
    Words payload;

    static Packet parse(const unsigned char *bytes) {
        const auto *words = reinterpret_cast<const uint32_t *>(bytes);
        const uint32_t header = words[0];
        Packet packet{bool(header & CONTEXT), bool(header & END_OF_BURST), header >> SEQUENCE_SHIFT & SEQUENCE_MASK, words[1]};
        if (header & HAS_TIME) packet.time = joined(words[2], words[3]);
        packet.payload.assign(words + packet.headerWords(), words + (header & LENGTH_MASK) / sizeof header);
        return packet;
    }

    // Gives the length in bytes.
    int writeTo(unsigned char *bytes) const {
        auto *words = reinterpret_cast<uint32_t *>(bytes);
        const uint32_t length = sizeof *words * (headerWords() + payload.size());
        words[0] = context * CONTEXT | bool(time) * HAS_TIME | (sequence & SEQUENCE_MASK) << SEQUENCE_SHIFT | length;
        words[1] = stream;
        if (time) words[2] = *time >> 32, words[3] = *time;
        std::copy(payload.begin(), payload.end(), words + headerWords());
        return length;
    }

    uint32_t replyStream() const { return stream << 16 | stream >> 16; }
    int headerWords() const { return time ? 4 : 2; }
};

constexpr int FULL_SCALE = 1 << 15;

inline Sample unpacked(uint32_t word) { return Sample(int16_t(word >> 16), int16_t(word)) / float(FULL_SCALE); }
inline uint32_t packed(Sample sample) {
    return uint32_t(quantise(sample.real(), FULL_SCALE)) << 16 | uint16_t(quantise(sample.imag(), FULL_SCALE));
}
