// What a board hears: every transmitter, moved to its tuning and rate, with noise and its own DC.
#include <unistd.h>

#include <algorithm>
#include <random>

#include "air.hpp"

namespace {

constexpr int CROSSINGS = 12, STEPS = 1024, NOISES = 1 << 16;

// A Blackman-windowed sinc, from its middle outwards.
const std::vector<float> KERNEL = [] {
    std::vector<float> table((CROSSINGS + 2) * STEPS);
    table[0] = 1;
    for (int i = 1; i < CROSSINGS * STEPS; ++i) {
        const double x = M_PI * i / STEPS, w = x / CROSSINGS;
        table[i] = std::sin(x) / x * (0.42 + 0.5 * std::cos(w) + 0.08 * std::cos(2 * w));
    }
    return table;
}();

const std::vector<float> NOISE = [] {
    std::mt19937 random(1);
    std::normal_distribution<float> normal(0, std::sqrt(0.5f));
    std::vector<float> table(NOISES);
    for (int i = 0; i < NOISES; i += 2) table[i + 1] = -(table[i] = normal(random));
    return table;
}();

// Empty if all is silent.
Samples sent(Board &sender, Tick start, Tick count) {
    Samples samples(count);
    const Tick skipped = std::clamp(-start, 0LL, count);
    const auto got = pread(sender.airFile(), samples.data() + skipped, (count - skipped) * sizeof(Sample),
                           (start + skipped) * sizeof(Sample));
    if (got <= 0 || std::all_of(samples.begin(), samples.end(), [](Sample each) { return each == Sample(); })) return {};
    return samples;
}

void shift(Samples &samples, Tick start, double cyclesPerSample) {
    if (!cyclesPerSample) return;
    auto phasor = std::polar(1.0, 2 * M_PI * std::fmod(cyclesPerSample * start, 1.0));
    const auto step = std::polar(1.0, 2 * M_PI * cyclesPerSample);
    for (Sample &sample : samples) sample *= Sample(phasor), phasor *= step;
}

// Only the band that both radios cover passes.
Samples carried(Board &sender, Front rx, Tick start, Tick count) {
    const Front tx = sender.front(TX);
    if (tx.rate == rx.rate && std::abs(tx.hertz - rx.hertz) < 0.05 * rx.rate) {
        Samples samples = sent(sender, start, count);
        shift(samples, start, (tx.hertz - rx.hertz) / rx.rate);
        return samples;
    }
    const double low = std::max(tx.hertz - tx.rate / 2, rx.hertz - rx.rate / 2);
    const double high = std::min(tx.hertz + tx.rate / 2, rx.hertz + rx.rate / 2);
    if (high - low < CROSSINGS / SETTLING) return {};
    const double middle = (low + high) / 2, width = (high - low) / tx.rate, ratio = tx.rate / rx.rate;
    const Tick reach = Tick(CROSSINGS / width), first = Tick(start * ratio) - reach;
    Samples in = sent(sender, first, Tick(count * ratio) + 2 * reach + 3);
    if (in.empty()) return {};
    shift(in, first, (tx.hertz - middle) / tx.rate);
    Samples out(count);
    const float stride = width * STEPS;
    for (Tick n = 0; n < count; ++n) {
        const double place = (start + n) * ratio - first;
        const Sample *centre = &in[Tick(place)];
        const float fraction = place - Tick(place);
        Sample sum;
        for (int k = 1 - reach; k <= reach; ++k) sum += centre[k] * KERNEL[int(std::abs(k - fraction) * stride + 0.5f)];
        out[n] = sum * float(width);
    }
    shift(out, start, (middle - rx.hertz) / rx.rate);
    return out;
}

}  // namespace

Samples Board::hear(Tick start, Tick count) {
    const Front rx = front(RX);
    const float noise = std::pow(10, (noiseDb + rx.gainDb) / 20) * std::sqrt(rx.rate / 1e6);
    Samples heard(count);
    if (!dice) dice = 0x9E3779B97F4A7C15ULL * (index + 1);
    for (Sample &sample : heard) {
        dice ^= dice << 13, dice ^= dice >> 7, dice ^= dice << 17;
        sample = noise * Sample(NOISE[dice % NOISES], NOISE[(dice >> 32) % NOISES]) + float(dc);
    }
    for (Board *sender : boards()) {
        if (lossDb.at(sender->index) < 0 || !sender->front(TX).rate) continue;
        const float gain = std::pow(10, (rx.gainDb - lossDb[sender->index]) / 20);
        const Samples part = carried(*sender, rx, start, count);
        for (size_t n = 0; n < part.size(); ++n) heard[n] += gain * part[n];
    }
    return heard;
}
