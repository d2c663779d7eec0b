// The clock, the claims on boards, and transmission. Each transmitter writes a file that is indexed by time.
#include "air.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <fstream>
#include <mutex>
#include <sstream>

namespace {

constexpr int MOST_BOARDS = 16;

struct Shared {
    double time, lastWall, lastMoved;
    std::atomic<double> firstSent;  // zero is none
    double holds[MOST_BOARDS][2];  // zero is none
    Front fronts[MOST_BOARDS][2];
};

std::string inFolder(const std::string &name) {
    const char *folder = std::getenv("TEFLOW_STANDINS");
    return std::string(folder ? folder : "/nonexistent") + "/" + name;
}

struct World {
    World() {
        std::ifstream table(inFolder("boards"));
        table >> patience;
        for (std::string line; std::getline(table >> std::ws, line) && all.size() < MOST_BOARDS;) {
            std::istringstream words(line);
            Board &board = *all.emplace_back(new Board);
            board.index = int(all.size()) - 1;
            words >> board.kind >> board.serial >> board.openSeconds >> board.ppm >> board.noiseDb >> board.dc >>
                board.pauseAt >> board.pauseSeconds >> board.upConverterDelay >> board.hasPulses >> board.hasReference >>
                board.locks;
            for (double loss; words >> loss;) board.lossDb.push_back(loss);
        }
        const int file = open(inFolder("clock").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
        if (file < 0 || ftruncate(file, sizeof(Shared))) all.clear();
        else shared = static_cast<Shared *>(mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
        lockFile = file;
    }

    // lockf, since it belongs to the process: a forked child does not share it, and a killed one frees it.
    void lock() {
        mutex.lock();
        while (lockf(lockFile, F_LOCK, 0) && errno == EINTR) {}
    }
    void unlock() {
        if (lockf(lockFile, F_ULOCK, 0)) std::abort();
        mutex.unlock();
    }

    double advance() {
        const double wall = wallTime(), before = shared->time;
        if (!shared->lastWall) shared->lastWall = shared->lastMoved = wall;
        double time = before + wall - shared->lastWall;
        const bool givesUp = wall - shared->lastMoved > patience;
        for (auto &pair : shared->holds)
            for (double &hold : pair) {
                if (!patience || (givesUp && hold <= before)) hold = 0;
                if (hold) time = std::min(time, hold);
            }
        shared->lastWall = wall;
        if (time > before) shared->time = time, shared->lastMoved = wall;
        return shared->time;
    }

    std::vector<Board *> all;
    double patience = 0;
    Shared *shared = nullptr;
    std::mutex mutex;
    int lockFile;
};

World &world() {
    static World &one = *new World;  // drivers' threads may outlive static objects
    return one;
}

thread_local Board *lastStarted = nullptr;

}  // namespace

double wallTime() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }
void nap() { usleep(500); }

double now() {
    const std::lock_guard lock(world());
    return world().advance();
}

double firstTransmission() {
    const double time = world().shared->firstSent;
    return time ? time : NEVER;
}

std::vector<Board *> boards(const std::string &kind) {
    std::vector<Board *> found;
    for (Board *board : world().all)
        if (kind.empty() || board->kind == kind) found.push_back(board);
    return found;
}

std::string Board::path(const char *suffix) const { return inFolder(serial + suffix); }
Front &Board::front(Way way) const { return world().shared->fronts[index][way]; }

int Board::airFile() {
    std::call_once(opened, [&] { file = open(path(".air").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600); });
    return file;
}

bool Board::claim() {
    const int attempt = open(path(".claim").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (flock(attempt, LOCK_EX | LOCK_NB)) return close(attempt), false;
    claimed = attempt, warm = false, correctionPpm = 0;
    for (Way way : {RX, TX})
        if (!front(way).rate) front(way) = {1e9, 1e6, 0};
    return true;
}

void Board::release() {
    hold(RX, NEVER), hold(TX, NEVER);
    close(claimed);
    claimed = -1;
}

void Board::note(Way way, const char *setting, double value) const {
    std::ofstream(path(".log"), std::ios::app) << (way == RX ? "rx_" : "tx_") << setting << ' ' << std::fixed << value << '\n';
}

void Board::tune(Way way, double hertz) {
    front(way).hertz = hertz * (1 + 1e-6 * (ppm - correctionPpm));
    note(way, "frequency", hertz);
}

void Board::setRate(Way way, double rate) {
    if (!warm) usleep(useconds_t(1e6 * openSeconds));  // here, so that discovery is not slow as well
    warm = true;
    front(way).rate = rate;
    note(way, "rate", rate);
}

void Board::setGain(Way way, double db) { note(way, "gain", front(way).gainDb = db); }

void Board::hold(Way way, double time) const {
    const std::lock_guard lock(world());
    world().advance();
    world().shared->holds[index][way] = time < NEVER ? time : 0;
}

void Board::startStream() {
    hostMoved = usbMoved = streamed = sentUpTo = 0;
    tallied = false;
    lastStarted = this;
}

Tick Board::send(Tick wanted, const Samples &samples) {
    const Front tx = front(TX);
    const Tick count = samples.size();
    const std::lock_guard lock(world());
    Tick start = std::max({wanted, sentUpTo, Tick(world().advance() * tx.rate - 1e-3)});
    if (streamed <= pauseAt && pauseAt < streamed + count) start += Tick(pauseSeconds * tx.rate);
    streamed += count;
    radiate(start, samples);
    return start;
}

void Board::radiate(Tick start, const Samples &samples) {
    if (!world().shared->firstSent) world().shared->firstSent = timeOf(TX, start);
    sentUpTo = start + samples.size();
    if (std::all_of(samples.begin(), samples.end(), [](Sample each) { return each == Sample(); })) return;
    Samples scaled(samples);
    const float gain = std::pow(10, front(TX).gainDb / 20);
    for (Sample &sample : scaled) sample *= gain;
    if (pwrite(airFile(), scaled.data(), scaled.size() * sizeof(Sample), start * sizeof(Sample)) < 0) std::abort();
}

void Board::cancelUnsent() {
    const int target = airFile();
    sentUpTo = tick(TX);
    const off_t kept = sentUpTo * sizeof(Sample);
    if (lseek(target, 0, SEEK_END) > kept && ftruncate(target, kept)) std::abort();
    hold(TX, NEVER);
}

bool Board::mayDeliver(Tick start, Tick count) {
    const double due = timeOf(RX, start + count) + SETTLING, limit = due + timeOf(RX, count), time = now();
    if (time > limit) tallied = false;  // the air gave up waiting for this host
    else hold(RX, limit);
    return time >= due && (!tallied || usbMoved - hostMoved < 4 * count);
}

extern "C" {

int standins_adopt() {
    Board *board = lastStarted;
    lastStarted = nullptr;
    if (board) board->tallied = world().patience > 0;
    return board ? board->index : -1;
}

// A negative count means that the host found the driver's ring empty.
void standins_moved(int index, long long count) {
    Board &board = *world().all.at(index);
    if (count < 0) board.hostMoved = board.usbMoved.load();
    else board.hostMoved += count;
    board.tallied = world().patience > 0;
}
}
