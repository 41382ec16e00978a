#include "drift/drift_starts.h"

#include <cmath>

#include "blindmimo/checkpoint.h"

namespace blindmimo {
namespace {

using Complex = std::complex<double>;
using Eigen::ArrayXd;
using Eigen::VectorXcd;

Mat as_real(const Eigen::MatrixXcd& matrix) {
    Mat real(2 * matrix.rows(), 2 * matrix.cols());
    for (int i = 0; i < matrix.rows(); ++i) {
        for (int j = 0; j < matrix.cols(); ++j) {
            const Complex v = matrix(i, j);
            real.block<2, 2>(2 * i, 2 * j) << v.real(), -v.imag(), v.imag(), v.real();
        }
    }
    return real;
}

int highest(const ArrayXd& values) {
    int where;
    values.maxCoeff(&where);
    return where;
}

// The unwrapped angle of `values`, averaged around each cell.
ArrayXd running_angle(const VectorXcd& values, int reach) {
    const int count = values.size(), cell = PhaseTrack::cell_length(count);
    ArrayXd angles((count + cell - 1) / cell);
    double last = 0;
    for (int m = 0; m < angles.size(); ++m) {
        const int first = std::max((m - reach) * cell, 0);
        const int end = std::min((m + reach + 1) * cell, count);
        const double angle = std::arg(values.segment(first, end - first).sum());
        angles(m) = last += std::remainder(angle - last, 2 * M_PI);
    }
    return angles;
}

}  // namespace

VectorXcd raised(const VectorXcd& stream, int order) {
    const VectorXcd squared = stream.array().square();
    return order == 2 ? squared : VectorXcd(squared.array().square());
}

void turn_transmitter(Mat& channel, int transmitter, double angle) {
    Eigen::Matrix2d turn;
    turn << std::cos(angle), -std::sin(angle), std::sin(angle), std::cos(angle);
    channel.middleCols<2>(2 * transmitter) *= turn;
}

DriftStarts::DriftStarts(const Scene& scene)
    : scene_(scene),
      count_(scene.count()),
      n_(scene.model.transmitters()),
      order_(2 * scene.model.axes()),
      samples_(count_, n_) {
    const double m2 = scene.model.levels * scene.model.levels;
    moment_ = order_ == 2 ? (m2 - 1) / 3 : -4 * (m2 * m2 - 1) / 15;
    for (int i = 0; i < n_; ++i) {
        for (int t = 0; t < count_; ++t) {
            samples_(t, i) = {scene.samples[2 * i][t], scene.samples[2 * i + 1][t]};
        }
    }
}

ArrayXd DriftStarts::lines(const VectorXcd& stream) {
    checkpoint();
    ArrayXd power = spectrum(raised(stream, order_));
    saw_a_line_ |= power.maxCoeff() > std::log(count_) + 6;
    return power;
}

const Streams& DriftStarts::separated() {
    if (separated_.size()) return separated_;
    Streams white = samples_;
    for (int i = 0; i < n_; ++i) white.col(i) /= std::sqrt(2 * scene_.power(2 * i));
    Streams steady = white;
    if (order_ == 2) {
        // PAM streams that share an offset are only told apart once it is taken out.
        ArrayXd power = 0 * spectrum(white.col(0));
        for (int a = 0; a < n_; ++a) {
            checkpoint();
            for (int b = a; b < n_; ++b) power += spectrum(white.col(a).cwiseProduct(white.col(b)));
        }
        steady = tone(count_, -peak_frequency(power, highest(power)) / 2).asDiagonal() * white;
    }
    return separated_ = white.lazyProduct(separate(std::move(steady)));
}

void DriftStarts::tune(Guess& guess, int transmitter, const VectorXcd& stream, Wander wander) {
    const ArrayXd power = lines(stream);
    const double line = peak_frequency(power, highest(power));
    const VectorXcd steady = raised(stream, order_).cwiseProduct(tone(count_, -line)) / moment_;
    PhaseTrack& track = guess.tracks[transmitter] = PhaseTrack(count_, line / order_);
    if (wander != Wander::none) {
        const bool faint_line = order_ == 4 && scene_.model.levels > 2;
        const int reach = wander == Wander::quickly ? faint_line : 1 + 2 * faint_line;
        track.bend(running_angle(steady, reach) / order_);
    } else {
        turn_transmitter(guess.channel, transmitter, std::arg(steady.sum()) / order_);
    }
}

Guess DriftStarts::from_separation(Wander wander) {
    const double rms = std::sqrt(2 * scene_.model.power());
    Guess guess{as_real(samples_.transpose().lazyProduct(separated().conjugate()) / (count_ * rms)),
                {std::size_t(n_), {count_, 0}}};
    for (int i = 0; i < n_; ++i) tune(guess, i, separated().col(i), wander);
    return guess;
}

Guess DriftStarts::from_lines(const Mat& rotation) {
    Streams mixtures = Streams::Zero(count_, n_);
    std::vector<ArrayXd> powers;
    for (int i = 0; i < n_; ++i) {
        for (int j = 0; j < n_; ++j) {
            mixtures.col(i) +=
                Complex(rotation(2 * i, 2 * j), rotation(2 * i + 1, 2 * j)) * samples_.col(j);
        }
        powers.push_back(lines(mixtures.col(i)));
    }
    Eigen::MatrixXcd channel(n_, n_);
    Guess guess;
    for (int i = 0; i < n_; ++i) {
        const auto weaker = [](const ArrayXd& a, const ArrayXd& b) {
            return a.maxCoeff() < b.maxCoeff();
        };
        const int best = std::max_element(powers.begin(), powers.end(), weaker) - powers.begin();
        const int bin = highest(powers[best]), size = powers[best].size();
        const double line = peak_frequency(powers[best], bin);
        for (ArrayXd& power : powers) {
            for (int step = -size / count_; step <= size / count_; ++step)
                power((bin + step + size) % size) = 0;
        }
        // With z = g x + ..., the line of y z^(order - 1) is h g^(order - 1) times the moment.
        const VectorXcd z = mixtures.col(best);
        VectorXcd probe = tone(count_, -line).cwiseProduct(z) / (count_ * moment_);
        if (order_ == 4) probe.array() *= z.array().square();
        const Complex gain = std::pow(probe.cwiseProduct(z).sum(), 1.0 / order_);
        channel.col(i) = samples_.transpose().lazyProduct(probe) / std::pow(gain, order_ - 1);
        guess.tracks.emplace_back(count_, line / order_);
    }
    guess.channel = as_real(channel);
    return guess;
}

double DriftStarts::common_rate() {
    ArrayXd power = lines(samples_.col(0));
    for (int i = 0; i < n_; ++i) power += lines(separated().col(i));
    return peak_frequency(power, highest(power)) / order_;
}

std::vector<double> DriftStarts::steadied(double rate) const {
    const Streams steady = tone(count_, -rate).asDiagonal() * samples_;
    std::vector<double> rows(2 * steady.size());
    Eigen::Map<Eigen::MatrixXd> parts(rows.data(), count_, 2 * n_);
    for (int i = 0; i < n_; ++i) {
        parts.col(2 * i) = steady.col(i).real();
        parts.col(2 * i + 1) = steady.col(i).imag();
    }
    return rows;
}

}  // namespace blindmimo
