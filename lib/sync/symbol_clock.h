// One symbol timing for all antennas.
//
// The power after the matched filter ripples at the symbol rate and peaks on the symbols (Oerder
// and Meyr). That holds for any channel and any CFOs, and needs no loop that must pull in.
#pragma once

#include <array>
#include <complex>
#include <cstdint>
#include <optional>
#include <vector>

namespace blindmimo {

// Time is in nominal symbols from the start of the first cell. A run is the cells between two
// steps in power, and has a timing of its own, as bursts do.
class SymbolClock {
public:
    static constexpr int kCell = 32;  // symbols that share one measurement
    using Complex = std::complex<double>;

    // A cell waits for `lookahead` more of its run, and for the first `hold` of a burst.
    SymbolClock(int lookahead, int hold);

    void add(double power, Complex ripple);
    // The stream ends at the time `end`.
    void finish(double end);
    // The times of the symbols that no later cell can move.
    const std::vector<double>& settled() const { return times_; }
    void forget_settled() { times_.clear(); }
    // Whether the ripple is more than noise gives.
    bool locked() const { return locked_; }

private:
    static constexpr int kReach = 32;  // cells, of the smoothing and of the autocorrelation

    struct Cell {
        double power;
        Complex ripple;
    };
    struct Autocorrelation {
        std::array<Complex, kReach> lags{};
        double cells = 0;

        void add(const Autocorrelation& other, double kept);
        template <std::size_t Count>
        std::array<double, Count> spectrum(const std::array<double, Count>& frequencies) const;
        double peak() const;
    };

    void append_to_run(Cell cell, double around);
    void end_run();
    void estimate_frequency();
    void set_frequency(double frequency);
    void settle();
    void interpolate(double time, double delay);

    int lookahead_, hold_;
    std::optional<Cell> newest_;             // whose run is not known until the next has come
    double before_newest_ = 0, around_ = 0;  // powers
    std::vector<Cell> run_;                  // its latest cells
    int waiting_ = 0, until_released_;       // of those
    // The latest ripples over the power around them, conjugated, with the newest at `latest_`.
    // Each is there twice, so that they lie in one piece.
    std::array<Complex, 2 * kReach> relative_{};
    int latest_ = 0;
    std::vector<double> times_;
    std::int64_t settled_ = 0;
    Autocorrelation of_run_, of_earlier_runs_;
    int since_estimate_ = 0;
    bool locked_ = false;
    double frequency_ = 0;  // of the ripple, in radians a cell: the clock's error
    std::array<Complex, 2 * kReach - 1> window_{};  // whose middle is for the cell itself
    double slope_ = 0, slope_cells_ = 0;  // of the delay within this run, and what it rests on
    double level_ = 0;                    // the power at which the ripple was last clear
    double anchor_ = 0;                   // the delay by which symbols are counted
    double time_ = 0, count_ = 0;         // at the middle of the last settled cell
};

}  // namespace blindmimo
