// batchprox denoise: an array streams through in chunks, and a table is solved whole.
#include "cli/denoise/flags.hpp"
#include "cli/table_flags.hpp"

namespace batchprox::cli {
namespace {

Exit run_denoise(Context& context) {
  const DenoiseFlags flags(context);
  return (names_array(flags.input) ? denoise_array : denoise_table)(context, flags);
}

const Registration denoise_command({
    .name = "denoise",
    .help = "Smooth noisy signals, and fill their gaps",
    .flags = with_table_flags({
        {"IN", "FILE", "A table, or .npy of shape ([[problems,] signals,] samples)",
         Flag::required},
        {"-o,--output", "FILE", "The result: .npy, or else a table", Flag::required | Flag::output},
        {"--lambda", "V", "How much to smooth; by default chosen along each signal"},
        {"--each", "", "Every signal is a problem of its own, so --lambda acts on each alike"},
        {"--weights", "V", "With --lambda: how closely each signal is kept (default 1)"},
        {"--noise", "V", "Instead of --lambda: the standard deviation of each signal's noise"},
        {"--order", "1|2|3", "The order of the differences that measure roughness (default 2)"},
        {"--operator", "FILE.mtx", "Instead of differences: one sparse matrix, or one per signal",
         Flag::repeated},
        {"--method", "NAME", "auto, direct, fb or fista"},
        {"--tol", "T", "The relative duality gap at which to stop"},
        {"--max-iter", "K", "The most iterations for a problem"},
        {"--start", "FILE", "A guess at the result, such as an earlier output"},
        {"--columns", "LIST", "The signals of a table, by name or position from 1, as 2-9"},
        {"--rows", "", "Each row of the table is a signal"},
        {"--axis", "K", "The axis of an array's samples, from 0; by default the last, which is -1"},
        {"--group", "COLUMN", "Rows with the same value here form one set of signals; or none"},
        {"--time", "COLUMN", "The time or date of each sample, or none; for an array, a V"},
        {"--time-unit", "U", "Dates count in ms, s, m, h, D or W, and not in median steps"},
        {"--date-order", "dmy|mdy", "Whether 01/02/2024 has the day or the month first"},
        {"--max-gap", "K", "Fill runs of up to K missing samples, also at the ends, and no others"},
        {"--robust", "", "Give wild samples less weight"},
        {"--no-sentinels", "", "Take far-out codes such as -9999 for data, and not for missing"},
        {"--digits", "N", "The significant digits of a table's new numbers; 17 keeps every bit"},
        {"--sample-weights", "COLUMN", "The weight of each sample: a column, or a .npy file"},
        {"--plot", "FILE.svg", "Draw each signal before and after", Flag::output},
        {"--chosen-weights", "FILE.npy",
         "Write the sample weights that repeat the automatic result", Flag::output},
        {"--removed", "FILE.npy", "Write each signal's root mean square change", Flag::output},
        {"--noise-level", "FILE.npy", "Write the level of noise found in each signal",
         Flag::output},
        resume_flag,
    }),
    .run = run_denoise,
});

}  // namespace
}  // namespace batchprox::cli
