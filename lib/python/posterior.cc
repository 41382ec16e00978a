#include "python/posterior.h"

#include "detect/detector.h"
#include "python/arrays.h"
#include "python/batch.h"
#include "simd/row_ops.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

// For complex samples whose noise is white, with variance 1 in each real row.
py::tuple posterior(const py::array& samples, const Model& model, const Array<double>& channel,
                    const Array<double>& phase, int node_limit, int threads) {
    const Batch batch(samples);
    const int rows = batch.rows(), count = batch.count(), n = model.sources();
    require(model.paired && rows > 0 && rows % 2 == 0 && rows <= n && count > 0,
            "the samples do not suit the model");
    require_shape(channel, {batch.size(), rows, n});
    require_shape(phase, {batch.size(), model.transmitters, count});

    Array<float> means(Shape{batch.size(), n, count});
    Array<double> xx(Shape{batch.size(), n, n}), errors(Shape{batch.size(), n});
    Array<double> log_likelihood(batch.size());
    run_tasks(batch.size(), threads, [&](auto b, Worker& worker) {
        const Samples white = narrowed(batch.block(b, worker.buffer), 1);
        const Channel known{
            Eigen::Map<const BigMat>(channel.data(b), rows, n),
            std::make_shared<ChannelModel>(to_phasors({phase.data(b), model.transmitters, count}))};
        const Moments m = Detector(white, model, node_limit).moments(known, 1);
        for (int i = 0; i < n; ++i) {
            std::copy_n((*m.symbols)[i], count, means.mutable_data(b, i));
            for (int j = 0; j < n; ++j) *xx.mutable_data(b, i, j) = m.xx(i, j);
            *errors.mutable_data(b, i) = m.errors(i);
        }
        *log_likelihood.mutable_data(b) = m.log_likelihood;
    });
    return named("Moments", means, xx, errors, log_likelihood);
}

}  // namespace

void bind_posterior(py::module_& module) {
    module.def("posterior", posterior, "samples"_a, "model"_a, "channel"_a, "phase"_a,
               "node_limit"_a, "threads"_a);
}

}  // namespace blindmimo
