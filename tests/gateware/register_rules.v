// The rules of the AXI4-Lite port, as outputs that must never rise. Every input is free on every clock, the reset too,
// except that the master holds a request until it is accepted. In a reset it may hold it or withdraw it.
module register_rules #(parameter A = 6, WORDS = 5) (
  input wire clk, rst, new_aw, new_w, arvalid, bready, rready, in_use,
  input wire [A-1:0] new_awaddr, araddr,
  input wire [31:0] wdata,
  input wire [3:0] new_wstrb,
  output wire ready_in_reset, not_answered_once, answer_not_held, wrong_effect, not_accepted, rule_broken
);
  reg aw_held = 0, w_held = 0;
  wire awvalid = new_aw || aw_held, wvalid = new_w || w_held;
  reg [A-1:0] held_awaddr = 0;
  reg [3:0] held_wstrb = 0;
  wire [A-1:0] awaddr = aw_held ? held_awaddr : new_awaddr;
  wire [3:0] wstrb = w_held ? held_wstrb : new_wstrb;
  wire awready, wready, arready, bvalid, rvalid, load_write, wanted;
  wire [1:0] bresp, rresp;
  wire [31:0] rdata, load_data;
  wire [A-4:0] load_address;

  registers dut (
    .clk(clk), .rst(rst),
    .bus_awaddr(awaddr), .bus_awvalid(awvalid), .bus_awready(awready),
    .bus_wdata(wdata), .bus_wstrb(wstrb), .bus_wvalid(wvalid), .bus_wready(wready),
    .bus_bresp(bresp), .bus_bvalid(bvalid), .bus_bready(bready),
    .bus_araddr(araddr), .bus_arvalid(arvalid), .bus_arready(arready),
    .bus_rdata(rdata), .bus_rresp(rresp), .bus_rvalid(rvalid), .bus_rready(rready),
    .load_write(load_write), .load_address(load_address), .load_data(load_data),
    .load_wanted(wanted), .load_in_use(in_use)
  );

  wire write = awvalid && awready, read = arvalid && arready;
  wire allowed = write && wstrb == 4'b1111 && wanted == in_use;
  wire to_image = allowed && awaddr[A-1] && awaddr[A-2:2] < WORDS, to_control = allowed && awaddr[A-1:2] == 0;

  // No reset touches this account of what the port owes.
  reg [1:0] writes_owed = 0, reads_owed = 0, due_bresp = 0;
  reg due_write = 0, due_wanted = 0, read_stalled = 0, status_read = 0, write_waited = 0;
  reg [A+28:0] due_word = 0;
  reg [33:0] stalled_answer = 0;
  reg [1:0] due_status = 0, reading = 0, status_asked = 0;
  wire write_waits = awvalid && wvalid && !awready && !rst && writes_owed == 0;

  always @(posedge clk) begin
    {aw_held, w_held} <= rst ? 2'b00 : {awvalid && !awready, wvalid && !wready};
    {held_awaddr, held_wstrb} <= {awaddr, wstrb};
    writes_owed <= writes_owed + write - (bvalid && bready);
    reads_owed <= reads_owed + read - (rvalid && rready);
    if (write) due_bresp <= to_image || to_control ? 2'b00 : 2'b10;
    {due_write, due_word} <= {to_image, awaddr[A-2:2], wdata};
    due_wanted <= due_wanted ^ (to_control && wdata[0]);
    {read_stalled, stalled_answer} <= {rvalid && !rready, rresp, rdata};
    {reading, status_asked} <= {reading[0], read, status_asked[0], read && araddr[A-1:2] == 1};
    {status_read, due_status} <= {status_asked[1], in_use, wanted != in_use};
    write_waited <= write_waits;
  end

  assign ready_in_reset = rst && (awready || wready || arready);
  assign not_answered_once = writes_owed != bvalid || reads_owed != rvalid + reading[0] + reading[1]
    || write != (wvalid && wready);
  assign answer_not_held = (bvalid && bresp != due_bresp) || (read_stalled && {rresp, rdata} != stalled_answer);
  assign wrong_effect = load_write != due_write || (due_write && {load_address, load_data} != due_word)
    || wanted != due_wanted || (status_read && {rresp, rdata} != due_status);
  assign not_accepted = (write_waits && write_waited) || (!arready && !rst && reads_owed == 0);
  assign rule_broken = ready_in_reset || not_answered_once || answer_not_held || wrong_effect || not_accepted;
endmodule
