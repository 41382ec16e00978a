#include "estimate/fading_model.h"

#include "simd/row_ops.h"
#include "validate/tests.h"

namespace blindmimo {
namespace {

// The Legendre coefficients of a b', from P_1 up to `order`.
std::vector<Mat> trends(const Samples& a, const Samples& b, int order) {
    const int count = a.count();
    const Samples polynomials = legendre_polynomials(order, count);
    std::vector<Mat> terms;
    for (int k = 1; k <= order; ++k) {
        terms.push_back(products(a, weighted(b, polynomials[k])) * ((2 * k + 1.0) / count));
        keep_complex(terms.back());
    }
    return terms;
}

// The least-squares term of each order that the residual still holds. Independent symbols and
// orthogonal polynomials make the orders nearly independent, so each is found alone.
std::vector<Mat> residual_terms(const Projection& block, const Fit& fit, int order) {
    std::vector<Mat> terms = trends(*fit.moments.residuals, *fit.moments.symbols, order);
    for (Mat& term : terms) {
        for (int j = 0; j < term.cols(); ++j) term.col(j) /= block.model.power(j);
    }
    return terms;
}

// The log-likelihood that a term of order k accounts for.
double nats_of(const Mat& term, int k, const Projection& block, const Fit& fit) {
    const Mat white = fit.channel.coloured() ? product(fit.channel.whitener, term) : term;
    double power = 0;
    for (int j = 0; j < term.cols(); ++j)
        power += white.col(j).squaredNorm() * block.model.power(j);
    return power * block.count() / (2 * k + 1) / (2 * fit.noise_var);
}

// Real parameters in each term.
double term_size(const Projection& block) {
    return block.rows() * block.model.transmitters;
}

Samples stretch_of(const Samples& rows, int first, int length) {
    Samples part(rows.rows(), length);
    for (int r = 0; r < rows.rows(); ++r) std::copy_n(rows[r] + first, length, part[r]);
    return part;
}

// The nats by which a fit explains a stretch of the block better than Gaussian noise does.
double evidence_in(const Projection& block, const Fit& fit, int first, int length) {
    constexpr int kNodesForEachSource = 16;
    const int rows = block.rows();
    const Samples samples = stretch_of(block.samples, first, length);
    const ChannelModel& whole = fit.channel.model();
    const auto part = std::make_shared<ChannelModel>(stretch_of(whole.phasors, first, length));
    part->deviation = stretch_of(whole.deviation, first, length);
    const Detector detector(samples, block.model, kNodesForEachSource * block.model.sources());
    const Moments m =
        detector.moments({fit.channel.matrix, part, fit.channel.whitener}, fit.noise_var);

    Mat covariance = products(samples, samples) / length;
    keep_complex(covariance);
    // The determinant of so few samples' covariance falls short by a known factor (Wishart).
    double log_volume = log_abs_det(covariance);
    for (int i = 0; i < rows / 2; ++i) log_volume += 2 * std::log(length / (length - i - 0.5));
    return m.log_likelihood + length / 2.0 * (log_volume + rows * (1 + std::log(2 * M_PI)));
}

// In much noise, the polynomials can bend from one order or rotation of the streams to another, and
// the residual hardly shows it. But on the way, the samples do not lie where the fit has its
// points.
bool strays(const Projection& block, const Fit& fit) {
    const int length = std::max(3 * block.rows(), 16);  // six samples for each antenna
    for (int first = 0; first + length <= block.count(); first += length / 2) {
        if (evidence_in(block, fit, first, length) < 0) return true;
    }
    return false;
}

}  // namespace

int highest_fading_order(const Projection& block) {
    return std::min(kFadingOrder, block.count() / (12 * block.model.transmitters));
}

Samples legendre_polynomials(int order, int count) {
    Samples p(order + 1, count);
    std::fill_n(p[0], count, 1.f);
    const float step = 2.f / count;
    for (int t = 0; order && t < count; ++t) p[1][t] = (t + 0.5f) * step - 1;
    for (int k = 2; k <= order; ++k) {
        const float *time = p[1], *last = p[k - 1], *earlier = p[k - 2];
        const float a = (2.f * k - 1) / k, b = (k - 1.f) / k;
        float* const out = p[k];
        for (int t = 0; t < count; ++t) out[t] = a * time[t] * last[t] - b * earlier[t];
    }
    return p;
}

Samples legendre_series(const std::vector<Mat>& terms, int count) {
    if (terms.empty()) return {};
    const int order = terms.size(), rows = terms[0].rows(), n = terms[0].cols();
    const Samples polynomials = legendre_polynomials(order, count);
    Samples series(rows * n, count);
    Mat weights = Mat::Zero(n, order + 1);
    for (int r = 0; r < rows; ++r) {
        for (int k = 0; k < order; ++k) weights.col(k + 1) = terms[k].row(r);
        const Samples row = transform(weights, polynomials);
        for (int j = 0; j < n; ++j) std::copy_n(row[j], count, series[r * n + j]);
    }
    return series;
}

bool shows_fading(const Projection& block, const Fit& fit) {
    constexpr double kLeastShare = 0.03;  // of the noise; less is not worth following
    if (highest_fading_order(block) < 2) return false;
    const std::vector<Mat> terms = residual_terms(block, fit, 2);
    const double nats = nats_of(terms[0], 1, block, fit) + nats_of(terms[1], 2, block, fit);
    const double by_chance = term_size(block) + 4 * std::sqrt(term_size(block));
    return nats > by_chance + kLeastShare * block.count() * block.rows() / 2;
}

bool shows_fading(const Projection& block) {
    if (highest_fading_order(block) < 2) return false;
    const Samples white = block.whitened();
    const std::vector<Mat> terms = trends(white, white, 2);
    const double chi_square =
        block.count() * (terms[0].squaredNorm() / 3 + terms[1].squaredNorm() / 5) / 2;
    return z_score(chi_square, block.rows() * block.rows() / 2) > kSuspect;
}

FadingModel::FadingModel(const Projection& block, std::vector<double> cfo, std::vector<Mat> terms,
                         double penalty)
    : ChannelModel(cfo_phasors(cfo, 0, block.count())),
      block_(block),
      cfo_(std::move(cfo)),
      terms_(std::move(terms)),
      penalty_(penalty) {
    deviation = legendre_series(terms_, block.count());
}

ChannelModel::Update FadingModel::update(const Fit& fit, double least_gain) const {
    const int known = terms_.size(), order = std::min(known + 1, highest_fading_order(block_));
    const double half_size = term_size(block_) / 2;
    std::vector<Mat> terms = residual_terms(block_, fit, order);
    double gain = 0, penalty = 0;
    bool is_last = true;
    for (int k = order; k >= 1; --k) {
        const double step = nats_of(terms[k - 1], k, block_, fit);
        if (k <= known) terms[k - 1] += terms_[k - 1];
        const double nats = nats_of(terms[k - 1], k, block_, fit);
        // A last term that holds more noise than channel is dropped.
        if (is_last && nats < 2 * half_size) {
            terms.pop_back();
            gain += k <= known ? half_size : 0;
            continue;
        }
        is_last = false;
        gain += step;
        penalty += half_size * (1 + std::log(std::max(nats / half_size, 1.0)));
    }
    if (!(gain > least_gain)) return {};
    return {std::make_shared<FadingModel>(block_, cfo_, std::move(terms), penalty), gain};
}

bool FadingModel::has_lost_lock(const Fit& fit, bool eye_open) const {
    constexpr double kSure = 0.005;  // an error rate that leaves no room for a stretch in doubt
    if (!eye_open && fit.moments.errors.maxCoeff() > kSure && strays(block_, fit)) return true;
    const Samples& residuals = *fit.moments.residuals;
    const int length = std::max(64 / residuals.rows(), 16), parts = block_.count() / length;
    std::vector<double> power(parts);
    for (int part = 0; part < parts; ++part) {
        for (int r = 0; r < residuals.rows(); ++r) {
            power[part] += energy(residuals[r] + part * block_.count() / parts, length);
        }
    }
    std::sort(power.begin(), power.end());
    // A misfit far below the points' spacing does no harm.
    const double harmless = 0.01 * length * fit.channel.matrix.colwise().squaredNorm().minCoeff();
    return parts > 2 && power.back() > 2.2 * power[parts / 2] + harmless;
}

void FadingModel::describe(const Mat& matrix, const Projection& block, const Decoded& out) const {
    const std::size_t count = block.count(), size = block.axes.cols() * matrix.cols();
    block.export_channel(matrix, out.channel);
    for (std::size_t k = 0; k < terms_.size(); ++k)
        block.export_channel(terms_[k], out.fading + k * size);
    for (std::size_t i = 0; i < cfo_.size(); ++i) {
        for (std::size_t t = 0; t < count; ++t) out.phase[i * count + t] = cfo_[i] * t;
        out.cfo[i] = cfo_[i];
        if (terms_.empty()) continue;
        // The linear term's part along j h is a rotation, which belongs to the CFO.
        const auto slope = terms_[0].col(2 * i);
        const double power = matrix.col(2 * i).squaredNorm() + slope.squaredNorm() / 3;
        out.cfo[i] += slope.dot(matrix.col(2 * i + 1)) / (power + 1e-30) * 2 / count;
    }
}

}  // namespace blindmimo
