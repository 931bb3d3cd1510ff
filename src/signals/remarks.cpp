#include "signals/remarks.hpp"

#include <algorithm>
#include <utility>

namespace batchprox::signals {

std::vector<Remark> Remarks::take() { return std::exchange(all_, {}); }

std::string Remarks::option(std::string_view name) const {
  std::string keyword(name == "lambda" ? "lam" : name);
  std::ranges::replace(keyword, '-', '_');
  return spelled(std::string("--").append(name), keyword + '=');
}

std::string Remarks::switch_on(std::string_view name) const {
  return option(name) + spelled("", "True");
}

std::string ShortList::text() const {
  const Index more = size() - std::min(count_, most_shown);
  return more == 0 ? text_ : text_ + " and " + std::to_string(more) + " more";
}

std::string count_of(Index count, std::string_view noun) {
  return std::to_string(count).append(" ").append(noun).append(count == 1 ? "" : "s");
}

}  // namespace batchprox::signals
