// Streams a fading channel to a spectral-nfp server, slot after slot, within one session.
//
// Usage: snfp_slots [HOST:PORT [BLOCKS CELLS USERS RX TX [FIELDS]]]
// FIELDS sets more of the request, in protobuf's text format: 'subband: 2 csi_error {values: 0.01}'
// A key, if the server needs one, comes from SNFP_API_KEY.

#include <google/protobuf/text_format.h>
#include <grpcpp/grpcpp.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <numeric>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "beamforming.grpc.pb.h"

namespace {

using Complex = std::complex<double>;
constexpr int kSlots = 10, kRetries = 3;
constexpr double kPower = 10, kNoise = 0.1;

struct Network {
  int blocks = 1, cells = 3, users = 4, rx = 2, tx = 32;  // each resource block is a problem
};

// Stands in for a simulator. `csi` is (block, cell, user, bs, rx, tx), with tx varying fastest.
void Fade(std::vector<Complex>& csi, const Network& n, double memory, std::mt19937& random) {
  std::normal_distribution<double> normal(0, std::sqrt((1 - memory * memory) / 2));
  for (size_t i = 0; i < csi.size(); ++i) {
    const size_t link = i / (n.rx * n.tx), bs = link % n.cells;
    const size_t cell = link / (n.cells * n.users) % n.cells;
    csi[i] = memory * csi[i] + (bs == cell ? 1.0 : 0.3) * Complex{normal(random), normal(random)};
  }
}

// (block, cell, user, tx, streams), with streams varying fastest.
std::vector<Complex> Beamformers(const snfp::v1::Array& array) {
  auto copy = [&](auto entry) {
    std::vector<decltype(entry)> values(array.data().size() / sizeof entry);
    std::memcpy(values.data(), array.data().data(), values.size() * sizeof entry);
    return std::vector<Complex>(values.begin(), values.end());
  };
  return array.dtype() == "complex64" ? copy(std::complex<float>()) : copy(Complex());
}

// One line for a slot: the rate and the total power are means over the blocks.
void Report(int slot, const snfp::v1::SolveReply& reply, const Network& n) {
  const std::vector<Complex> beamformers = Beamformers(reply.beamformers());
  std::vector<double> powers(n.blocks * n.cells);
  for (size_t i = 0; i < beamformers.size(); ++i) {
    powers[i * powers.size() / beamformers.size()] += std::norm(beamformers[i]);
  }
  auto mean = [&](const auto& values) {
    return std::accumulate(values.begin(), values.end(), 0.0) / n.blocks;
  };
  std::printf("slot %d: %.3f bit/s/Hz, total power %.3f, %s start, %.1f iterations, %.1f ms,"
              " strongest BS %.3f\n",
              slot, mean(reply.wsr()), mean(powers), reply.warm_start(0) ? "warm" : "cold",
              mean(reply.iterations()), reply.timing().solve_ms(),
              *std::max_element(powers.begin(), powers.end()));
}

void Authorize(grpc::ClientContext& context) {
  if (const char* key = std::getenv("SNFP_API_KEY")) {
    context.AddMetadata("authorization", std::string("Bearer ") + key);
  }
}

// One SolveStream, opened again when its server shuts down or cannot be reached.
class Stream {
 public:
  Stream(grpc::Channel& channel, snfp::v1::Beamforming::Stub& service)
      : channel_(channel), service_(service) {}
  ~Stream() {
    if (stream_) Finish();
  }

  grpc::Status Solve(const snfp::v1::SolveRequest& request, snfp::v1::SolveReply& reply) {
    for (int retry = 0;; ++retry) {
      if (!stream_) {
        context_ = std::make_unique<grpc::ClientContext>();
        Authorize(*context_);
        stream_ = service_.SolveStream(context_.get());
      }
      if (stream_->Write(request) && stream_->Read(&reply)) return grpc::Status::OK;
      const grpc::Status status = Finish();
      if (status.ok()) return {grpc::StatusCode::UNKNOWN, "the stream ended with no reply"};
      const bool is_gone = status.error_code() == grpc::StatusCode::UNAVAILABLE ||
                           status.error_code() == grpc::StatusCode::CANCELLED;
      if (!is_gone || retry == kRetries) return status;
      std::this_thread::sleep_for(std::chrono::milliseconds(100 << retry));
      channel_.WaitForConnected(std::chrono::system_clock::now() + std::chrono::seconds(1));
    }
  }

 private:
  grpc::Status Finish() {
    stream_->WritesDone();
    const grpc::Status status = stream_->Finish();
    stream_.reset();
    return status;
  }

  grpc::Channel& channel_;
  snfp::v1::Beamforming::Stub& service_;
  std::unique_ptr<grpc::ClientContext> context_;
  std::unique_ptr<grpc::ClientReaderWriter<snfp::v1::SolveRequest, snfp::v1::SolveReply>> stream_;
};

}  // namespace

int main(int argc, char** argv) {
  const std::string address = argc > 1 ? argv[1] : "127.0.0.1:50051";
  Network n;
  const bool has_sizes = argc == 7 || argc == 8;
  if (has_sizes) n = {atoi(argv[2]), atoi(argv[3]), atoi(argv[4]), atoi(argv[5]), atoi(argv[6])};
  snfp::v1::SolveRequest request;
  if ((argc > 2 && !has_sizes) || std::min({n.blocks, n.cells, n.users, n.rx, n.tx}) < 1 ||
      (argc == 8 && !google::protobuf::TextFormat::ParseFromString(argv[7], &request))) {
    std::fprintf(stderr, "usage: snfp_slots [HOST:PORT [BLOCKS CELLS USERS RX TX [FIELDS]]]\n");
    return EXIT_FAILURE;
  }
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(-1);  // large replies pass the default of 4 MiB
  const auto channel =
      grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments);
  const auto service = snfp::v1::Beamforming::NewStub(channel);

  request.mutable_csi()->set_dtype("complex128");
  for (int size : {n.blocks, n.cells, n.users, n.cells, n.rx, n.tx}) {
    request.mutable_csi()->add_shape(size);
  }
  if (!request.has_power()) request.mutable_power()->add_values(kPower);
  if (!request.has_noise()) request.mutable_noise()->add_values(kNoise);
  request.set_session("cpp-" + std::to_string(std::random_device()()));

  Stream stream(*channel, *service);
  std::vector<Complex> csi(size_t{1} * n.blocks * n.cells * n.users * n.cells * n.rx * n.tx);
  std::mt19937 random(1);
  int solved = 0;
  for (int slot = 0; slot < kSlots; ++slot) {
    Fade(csi, n, slot == 0 ? 0.0 : 0.999, random);
    request.mutable_csi()->set_data(csi.data(), csi.size() * sizeof(Complex));
    snfp::v1::SolveReply reply;
    if (const grpc::Status status = stream.Solve(request, reply); !status.ok()) {
      std::fprintf(stderr, "%s: %s\n", address.c_str(), status.error_message().c_str());
      return EXIT_FAILURE;
    }
    if (reply.has_error()) {  // only this slot is lost: the stream goes on
      std::fprintf(stderr, "slot %d refused: %s\n", slot, reply.error().detail().c_str());
      continue;
    }
    Report(slot, reply, n);
    ++solved;
  }

  // A session that is not dropped expires by itself, so a failure here needs no handling.
  grpc::ClientContext drop_context;
  Authorize(drop_context);
  snfp::v1::DropSessionRequest drop;
  snfp::v1::DropSessionReply dropped;
  drop.set_session(request.session());
  service->DropSession(&drop_context, drop, &dropped);
  return solved == kSlots ? EXIT_SUCCESS : EXIT_FAILURE;
}
