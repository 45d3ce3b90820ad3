#!lua
-- Queues the recording in ARGV[2], unless what its sender wants is done or under way.
local job = key('job', args.ecg_id)
local queue = args.backfill and 'backfill' or 'live'
local waiting = redis.call('HMGET', job, 'queue', 'entry', 'announce')

local function is_covered()
  if args.announce then return waiting[3] == '1' or (not args.again and is_announced(args.ecg_id)) end
  if waiting[1] then return args.backfill or waiting[1] == 'live' end
  if args.again or redis.call('EXISTS', key('result', args.ecg_id)) == 0 then return false end
  -- Someone who wants to see the report has the ECG scored again if its evidence is gone.
  return args.backfill or redis.call('EXISTS', key('evidence', args.ecg_id)) == 1
end

-- What the gateway knew when it decided must still hold.
if args.unless_any and redis.call('EXISTS', unpack(args.unless_any)) > 0 then return 'changed' end
if args.replaces and args.replaces ~= state_of(args.ecg_id) then return 'changed' end

note_cart()
if not args.replaces and is_covered() then
  if args.backfill then redis.call('EXPIRE', key('result', args.ecg_id), BACKFILL_RESULT_S, 'GT') end
  count('duplicate')
  return 'duplicate'
end
if redis.call('XLEN', open_queue(queue)) >= args.max_queue then return 'full' end

-- A quieter job for the same ECG gives way, so that the result carries this sender's message id.
if waiting[1] then
  retire_entry(waiting[1], waiting[2])
  redis.call('DEL', job)
end
local entry = redis.call('XADD', key('jobs', queue), '*', 'ecg_id', args.ecg_id)
redis.call('HSET', job, 'recording', ARGV[2], 'queue', queue, 'entry', entry, 'attempts', 0,
  'received_at', now, 'announce', args.announce and 1 or 0, 'again', args.again and 1 or 0,
  'transport', args.transport, 'cart', args.cart, 'policy', cjson.encode(args.policy))
for _, name in ipairs(args.indexes or {}) do add_to_index(name, args.policy.result_s) end
if args.mark then redis.call('SET', args.mark, 1, 'PX', math.ceil(args.policy.result_s * 1000)) end
-- Each ring wakes one idle worker.
if redis.call('LLEN', key('doorbell')) < BATCH then redis.call('LPUSH', key('doorbell'), 1) end
count('accepted')
return 'queued'
