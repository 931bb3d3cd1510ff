#include "cli/stream/journal.hpp"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <sstream>

#include "io/output_file.hpp"

namespace batchprox::cli {
namespace {

constexpr std::string_view format_name = "batchprox resume format ";
constexpr std::string_view format_version = "1";
constexpr std::string_view assignments_title = "rank, next problem, end";
constexpr std::string_view last_line = "end";
constexpr std::string_view file_mark = "a file of ";
constexpr const char* version_setting = "the version";
constexpr std::size_t assignment_width = 64;
constexpr Index most_bytes = 16 << 20;

std::string value_text(const Arguments::Given& flag, const std::string& value, bool strict) {
  if ((flag.traits & Flag::output) != 0) {
    // A path that cannot be resolved is refused when it is opened, with its reason.
    std::error_code error;
    const auto resolved =
        std::filesystem::weakly_canonical(std::filesystem::absolute(value), error);
    return error ? value : resolved.string();
  }
  const std::string identity = file_identity(value, strict);
  return identity.empty() ? value : identity;
}

std::string beside_first_output(const Arguments& arguments, std::string_view ending) {
  for (const Arguments::Given& flag : arguments.given()) {
    if ((flag.traits & Flag::output) != 0) return flag.values.front() + std::string(ending);
  }
  return {};
}

std::string read_start(const std::string& path, Index bytes) {
  const io::RawFile file(path, io::RawFile::Access::read);
  std::string text(std::min(file.size(), bytes), '\0');
  file.read_at(0, text.data(), std::ssize(text));
  return text;
}

std::string head_text(const Settings& settings) {
  std::string text = fmt::format("{}{}\n", format_name, format_version);
  for (const auto& [name, value] : settings) text += fmt::format("{}\t{}\n", name, value);
  text += assignments_title;
  return text.append(-(text.size() + 1) % assignment_width, ' ') + '\n';
}

std::string assignment_text(const Journal::Assignment& assignment) {
  return fmt::format("{:21}{:21}{:21}\n", assignment.rank, assignment.next, assignment.end);
}

std::string whole_text(const Journal& journal) {
  std::string text = head_text(journal.settings);
  for (const Journal::Assignment& assignment : journal.assignments)
    text += assignment_text(assignment);
  return text.append(last_line) + '\n';
}

}  // namespace

std::string journal_path(const Arguments& arguments) {
  return beside_first_output(arguments, ".resume");
}

std::string records_path(const Arguments& arguments) {
  return beside_first_output(arguments, ".records");
}

std::string file_identity(const std::string& path, bool strict) {
  struct stat file{};
  if (::stat(path.c_str(), &file) != 0 || !S_ISREG(file.st_mode)) return {};
  std::string text = fmt::format("{}{} bytes, modified at {}.{:09}", file_mark, file.st_size,
                                 file.st_mtim.tv_sec, file.st_mtim.tv_nsec);
  if (strict)
    text += fmt::format(", changed at {}.{:09}", file.st_ctim.tv_sec, file.st_ctim.tv_nsec);
  return text;
}

Settings flag_settings(const Arguments& arguments, bool strict) {
  Settings settings;
  for (const Arguments::Given& flag : arguments.given()) {
    if ((flag.traits & Flag::neutral) != 0) continue;
    std::string text = flag.values.empty() ? "given" : "";
    for (const std::string& value : flag.values) {
      text += (text.empty() ? "" : "; ") + value_text(flag, value, strict);
    }
    std::ranges::replace(text, '\n', ' ');
    settings[flag.name] = text;
  }
  return settings;
}

Settings settings_of(const Context& context, const Backend& backend, bool strict) {
  Settings settings = flag_settings(context.arguments, strict);
  settings.insert({{version_setting, std::string(version())},
                   {"the command", std::string(context.command)},
                   {"the back end", std::string(backend_name(backend))}});
  return settings;
}

std::string difference(const Settings& before, const Settings& now) {
  for (const Settings* side : {&before, &now}) {
    for (const auto& entry : *side) {
      const std::string& name = entry.first;
      const std::string was = before.contains(name) ? before.at(name) : "absent";
      const std::string is = now.contains(name) ? now.at(name) : "absent";
      if (was == is) continue;
      if (was.starts_with(file_mark) && is.starts_with(file_mark)) {
        return fmt::format("the file given as {} has changed", name);
      }
      return fmt::format("{} has changed: it was {}, and is now {}", name, was, is);
    }
  }
  return {};
}

std::optional<std::string> keep_earlier_version(const Settings& before, Settings& now) {
  const auto earlier = before.find(version_setting);
  std::string& current = now.at(version_setting);
  if (earlier == before.end() || ::strverscmp(earlier->second.c_str(), current.c_str()) >= 0) {
    return std::nullopt;
  }
  return current = earlier->second;
}

bool Journal::is_at(const std::string& path) {
  return format_name.starts_with(read_start(path, std::ssize(format_name)));
}

Journal Journal::load(const std::string& path) {
  const std::string text = read_start(path, most_bytes);
  std::istringstream lines(text);
  std::string line;
  std::getline(lines, line);
  if (line.starts_with(format_name) && line.substr(format_name.size()) != format_version) {
    throw io::InputError(fmt::format("{} has format {}, and this version reads format {}", path,
                                     line.substr(format_name.size(), 16), format_version));
  }
  Journal journal;
  while (std::getline(lines, line) && !line.starts_with(assignments_title)) {
    const std::size_t tab = line.find('\t');
    journal.settings[line.substr(0, tab)] = line.substr(tab + 1);
  }
  Index reached = 0;
  for (Assignment assignment{}; lines >> assignment.rank >> assignment.next >> assignment.end;
       reached = assignment.end) {
    if (assignment.next < reached || assignment.end < assignment.next) break;
    journal.assignments.push_back(assignment);
  }
  // Whatever was skipped or cut off above shows here.
  if (whole_text(journal) != text) throw io::InputError(path + " is damaged");
  return journal;
}

void Journal::save(const std::string& path) const {
  io::OutputFile file(path);
  file.write(whole_text(*this));
  file.commit();
}

void Journal::update(const io::RawFile& file, std::size_t assignment) const {
  const std::string text = assignment_text(assignments[assignment]);
  file.write_at(static_cast<Index>(head_text(settings).size() + assignment * assignment_width),
                text.data(), std::ssize(text));
  file.sync();
}

Index Journal::problems_left() const {
  Index left = 0;
  for (const Assignment& assignment : assignments) left += assignment.end - assignment.next;
  return left;
}

void Journal::share_among_ranks() {
  const Index left = problems_left();
  std::vector<Assignment> shared;
  auto source = assignments.begin();
  for (int rank = 0; rank < cluster::size(); ++rank) {
    for (Index wanted = cluster::share(left, rank).count; wanted > 0;) {
      while (source->next == source->end) ++source;
      const Index count = std::min(wanted, source->end - source->next);
      shared.push_back({rank, source->next, source->next + count});
      source->next += count;
      wanted -= count;
    }
  }
  assignments = std::move(shared);
}

}  // namespace batchprox::cli
