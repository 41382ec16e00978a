// Lets the caller abandon long work, as after Ctrl-C.
#pragma once

#include <functional>

namespace blindmimo {

// What this thread calls between passes over the samples, if anything. It may throw.
inline thread_local const std::function<void()>* checkpoint_hook = nullptr;

inline void checkpoint() {
    if (checkpoint_hook) (*checkpoint_hook)();
}

// For loops whose steps may be cheap or dear: calls the hook once enough work has been done.
class Pacer {
public:
    void count(int nodes) {
        if ((nodes_ += nodes + 1) < 1 << 16) return;
        nodes_ = 0;
        checkpoint();
    }

private:
    int nodes_ = 0;
};

}  // namespace blindmimo
