#include "separate/cell_model.h"

#include <vector>

#include "separate/algebra.h"

namespace blindmimo::separation {
namespace {

Vector read(const Complex* values, int count, int stride) {
    Vector v = Vector::zero();
    for (int i = 0; i < count; ++i) v.add(Vector::unit(i), values[i * stride]);
    return v;
}

void write(const Vector& v, int count, int stride, Complex* values) {
    for (int i = 0; i < count; ++i) values[i * stride] = v[i];
}

Matrix read(const Complex* values, int size) {
    Matrix m(size, 0);
    for (int j = 0; j < size; ++j) m.column(j) = read(values + j, size, size);
    return m;
}

struct Source {
    Vector channel, beam;
    double total;
};

struct Solved {
    Matrix inverse;
    std::vector<Source> sources;

    explicit Solved(const CellModel& model) : inverse(model.antennas, 1), sources(model.sources) {
        Matrix covariance(model.antennas, 1);
        for (int k = 0; k < model.sources; ++k) {
            sources[k].channel = read(model.channels + k, model.antennas, model.sources);
            covariance.add_outer(sources[k].channel, model.powers[k]);
        }
        inverse = separation::inverse(covariance);
        for (Source& source : sources) {
            const Vector matched = inverse * source.channel;
            source.total = 1 / (dot(source.channel, matched).real() + 1e-30);
            source.beam = matched * source.total;
        }
    }
};

}  // namespace

void cell_beams(const CellModel& model, const Complex* covariance, const CellBeams& out) {
    const Solved solved(model);
    const int size = model.antennas;
    const Matrix measured = read(covariance, size);
    for (int j = 0; j < size; ++j) write(solved.inverse.column(j), size, size, out.inverse + j);
    for (int k = 0; k < model.sources; ++k) {
        const Source& own = solved.sources[k];
        write(own.beam, size, model.sources, out.beams + k);
        // Sources that share a beam would each take all of its excess.
        double sharing = 0;
        for (int j = 0; j < model.sources; ++j) {
            const Source& other = solved.sources[j];
            if (j == k || model.powers[j] > 0)
                sharing += std::norm(dot(own.beam, other.channel)) * other.total / own.total;
        }
        const double heard = dot(own.beam, measured * own.beam).real();
        out.totals[k] = own.total;
        out.likelier[k] = model.powers[k] + (heard - own.total) / std::max(sharing, 1.0);
    }
}

void channel_scores(const CellModel& model, const Complex* covariances, int count, int stride,
                    Complex* scores, double* levels) {
    const Solved solved(model);
    const int size = model.antennas, sources = model.sources;
    for (std::ptrdiff_t cell = 0; cell < std::ptrdiff_t(count) * stride; cell += stride) {
        Matrix measured = read(covariances + cell * size * size, size);
        double* level = levels + cell * sources;
        for (int k = 0; k < sources; ++k) {
            const Source& own = solved.sources[k];
            level[k] = dot(own.beam, measured * own.beam).real() / own.total;
        }
        for (int k = 0; k < sources; ++k) {
            const Source& own = solved.sources[k];
            if (model.powers[k] > 0) measured.add_outer(own.channel, (1 - level[k]) * own.total);
        }
        for (int k = 0; k < sources; ++k) {
            const Source& own = solved.sources[k];
            Vector across = measured * own.beam;
            across.add(own.channel, -dot(own.beam, across));
            write(solved.inverse * across * (model.powers[k] / own.total), size, 1,
                  scores + (cell * sources + k) * size);
        }
    }
}

}  // namespace blindmimo::separation
