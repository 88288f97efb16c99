// The rules of the stream shell, as outputs that must never rise. Every input is free on every clock, and the
// shell's registers and memory start with any values. The datapath passes on each D-th sample after LATENCY clocks.
module shell_rules #(parameter LATENCY = 1, D = 1, K = 1, PAGES = 1, ROWS = 8, SHELL_CLOCKS = 4) (
  input wire clk, reset, s_valid, s_data, m_ready,
  input wire follow,  // picks one result to follow through the shell; a free choice covers them all
  output wire rule_broken, rule_or_lemma_broken
);
  localparam DEPTH = PAGES * ROWS, A = $clog2(DEPTH);
  reg started = 0;
  wire rst = reset || !started;
  wire s_ready, m_valid, m_data, sample, feed;

  reg [3:0] fed;
  reg [LATENCY:0] due_line, result_line;
  wire [LATENCY:0] due = {due_line, feed && fed == 0}, result = {result_line, sample};

  shell dut (
    .clk(clk), .rst(rst),
    .samples_valid(s_valid), .samples_payload(s_data), .samples_ready(s_ready),
    .estimates_valid(m_valid), .estimates_payload(m_data), .estimates_ready(m_ready),
    .sample(sample), .feed(feed), .done(due[LATENCY]), .result(result[LATENCY])
  );

  reg [3:0] taken, since_taken, since_fed, overdue;
  reg [1:0] idle;
  reg [A+1:0] owed, ahead;  // results promised and not yet delivered: all, and those before the followed one
  reg following, followed_data, stalled, stalled_data, ever_stalled;
  reg [LATENCY:0] on_the_way;
  wire take = s_valid && s_ready, promise = take && taken == 0, deliver = m_valid && m_ready;
  wire [3:0] next_fed = !feed ? fed : fed == D - 1 ? 0 : fed + 1;

  always @(posedge clk) begin
    started <= 1;
    {due_line, result_line} <= {due, result};
    fed <= next_fed;
    if (take) taken <= taken == D - 1 ? 0 : taken + 1;
    since_taken <= take ? 1 : since_taken + (since_taken < K);
    since_fed <= feed ? 1 : since_fed + (since_fed < K);
    owed <= owed + promise - deliver;
    on_the_way <= {on_the_way, promise};
    overdue <= owed != 0 && !m_valid ? overdue + 1 : 0;
    idle <= owed != 0 ? 0 : idle + (idle != 3);
    {stalled, stalled_data} <= {m_valid && !m_ready, m_data};
    if (!m_ready) ever_stalled <= 1;
    if (!following) {following, followed_data, ahead} <= {promise && follow, s_data, owed - deliver};
    else if (deliver) {following, ahead} <= {ahead != 0, ahead - 1'b1};
    if (rst) begin
      {due_line, fed, taken, owed, on_the_way, overdue, idle, following, stalled, ever_stalled} <= 0;
      since_taken <= K;
      since_fed <= K;
    end
  end

  wire repeated = m_valid && owed == 0;
  wire lost = overdue >= LATENCY + SHELL_CLOCKS || (m_valid && following && ahead == 0 && m_data != followed_data);
  wire not_held = stalled && (!m_valid || m_data != stalled_data);
  wire too_fast = feed && since_fed < K;
  wire ready_in_reset = rst && s_ready;
  wire too_slow = !rst && !s_ready && since_taken == K && (!ever_stalled || idle == 3);
  assign rule_broken = ready_in_reset || started && (repeated || lost || not_held || too_fast || too_slow);

  // Lemmas about the shell's insides, which make the rules inductive. They are proved too, not assumed.
  // The test adds the wires `words`, `written_at`, `oldest_at` and `pages_in_step` to the shell.
  (* hierconn *) wire [A:0] \dut.spare ;
  (* hierconn *) wire [1:0] \dut.released ;
  (* hierconn *) wire [A-1:0] \dut.written_at , \dut.oldest_at ;
  (* hierconn *) wire [DEPTH-1:0] \dut.words ;
  (* hierconn *) wire \dut.pages_in_step , \dut.vacant ;
  wire [A:0] waiting = \dut.spare + 1'b1;
  wire [A+1:0] buffered = waiting + \dut.released [0] + \dut.released [1];
  wire [A+1:0] place = ahead - m_valid, followed = \dut.oldest_at + place, last = \dut.oldest_at + buffered;
  wire [A-1:0] address = followed >= DEPTH ? followed - DEPTH : followed, end_address = last >= DEPTH ? last - DEPTH : last;
  reg [A+1:0] counted;
  integer index;
  always @* begin
    counted = buffered + m_valid;
    for (index = 0; index <= LATENCY; index = index + 1) counted = counted + on_the_way[index];
  end
  wire lemmas = owed == counted && buffered < DEPTH && \dut.written_at == end_address && \dut.pages_in_step
    && \dut.vacant != m_valid
    && \dut.released != 2 && taken < D && fed < D && taken == next_fed && since_taken <= K && since_fed <= K
    && (ever_stalled || (waiting <= 1 && !\dut.released [1]))
    && (!following || (ahead < owed && (place >= buffered || \dut.words [address] == followed_data)));
  assign rule_or_lemma_broken = rule_broken || (started && !lemmas);
endmodule
