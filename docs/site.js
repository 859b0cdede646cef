// The search takes : + - ^ and ~ for operators, so "ble:" and "--preset" would find nothing.
addEventListener("DOMContentLoaded", () => {
  const send = searchWorker.postMessage.bind(searchWorker);
  searchWorker.postMessage = ({ query }) => send({ query: query.replace(/[:+^~-]/g, " ") });
});
