// Locks a rough fit onto the grid that the symbols lie on.
//
// EM only converges from within about half a level. A parallelepiped is often farther
// off than that: its faces rest on few samples when the block is short or the levels are many,
// and noise smears them along a weak direction of the channel.
#pragma once

#include "model/projection.h"

namespace blindmimo {

struct LockSettings {
    double reach;       // the expected error of the rough rows, in level units (spacing 2)
    double weak_noise;  // the noise assumed on the noisiest row, in level units
    int beam;           // hypotheses kept
};

// `unmixer` takes `white`, as for the parallelepiped, roughly to the levels; so does the result, if
// all goes well exactly. Adds its cost to `work`.
Mat lock_to_grid(const Projection& block, const Samples& white, const Mat& unmixer,
                 const LockSettings& settings, double& work);

}  // namespace blindmimo
